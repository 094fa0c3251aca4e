
const POLL_MS = 200, PAUSED_MS = 2500, MOST_EVENTS = 200;
const SENSORS = { // the key of a step, its unit, and a size to begin with
  gyro: ["bias_deg_h", "deg/h", 10], accel: ["bias_ug", "\u00b5g", 5000],
  baro: ["baro_bias_m", "m", 200], clock: ["clock_jump_s", "s", 0.001],
  airspeed: ["airspeed_bias_m_s", "m/s", 20], compass: ["magnet_nt", "nT, to the right", 10000],
  pitot: ["pitot_blocked", "", 0],
};
const MODES = { aided: "good", coasting: "warn", aligning: "warn" };
const byId = (id) => document.getElementById(id);
let seen = { flight: null, samples: [], sampleCount: 0, noteCount: 0, frames: 0, movedAt: 0 };

// Text only ever enters the page through here or through textContent, never as markup.
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function wind({ wind_north_m_s: north, wind_east_m_s: east }) {
  if (!north && !east) return "none";
  const from = Math.round(Math.atan2(east, north) * RADIAN + 180) % 360;
  return `${String(from).padStart(3, "0")}\u00b0, ${Math.hypot(north, east).toFixed(0)} m/s`;
}

function card(name, solution, tables) {
  const heading = element("h2", "", name), made = element("article", "", heading);
  made.id = `solution-${name}`;
  made.style.borderColor = colourOf(name);
  if (!solution || solution.stopped) {
    heading.append(element("span", solution ? "chip bad" : "chip", solution ? "stopped" : "waiting"));
    made.append(solution ? `${solution.stopped}. Press Restart.` : "");
    return made;
  }
  heading.append(element("span", `chip mode ${MODES[solution.mode]}`, solution.mode));
  if (solution.alert) heading.append(element("span", "chip bad", "alert"));
  if (!solution.consistent) heading.append(element("span", "chip bad", "doubts its sigmas"));
  const error = solution.horizontal_error_m, level = solution.horizontal_protection_m;
  const status = (word) => [word, !["passed", "unavailable"].includes(word)];
  const refused = solution.refused_distance_m ? ` ${metres(solution.refused_distance_m)}` : "";
  const figures = [
    ["error", "Error", metres(error), level !== null && error > level],
    ["sigma", "Sigma", metres(solution.horizontal_sigma_m)],
    ["level", "Protection level", metres(level), solution.alert],
    ["vertical", "Vertical error", metres(solution.vertical_error_m)],
    ["unaided", "Since aiding", `${(solution.time_since_aiding_s ?? 0).toFixed(0)} s`],
    ["used", "Satellites used", String(solution.satellites_used)],
    ["raim", "RAIM", ...status(solution.raim_status)],
    ["imu", "IMU monitor", ...status(solution.imu_status)],
    ["spoofing", "Spoofing", ...status(solution.spoofing_status + refused)],
  ];
  if (tables.includes("air_data")) figures.push(["wind", "Wind from", wind(solution)]);
  made.append(element("dl", "", ...figures.map(([key, label, text, bad]) =>
    element("div", "", element("dt", "", label), element("dd", bad ? `${key} bad` : key, text)))));
  return made;
}

function showNote({ who, event }) {
  const size = event.size === null ? "" : `, ${event.size.toPrecision(3)} ${event.size_unit}`;
  const what = event.event.replaceAll("_", " ") + (event.subject === "all" ? "" : `: ${event.subject}`) + size;
  byId("events").prepend(element("tr", "", ...[clock(event.time_s), who, what].map((text) => element("td", "", text))));
  byId("events").children[MOST_EVENTS]?.remove();
}

const UNITS = { m_s2: "m/s²", m_s: "m/s", deg_h: "deg/h", deg_s: "deg/s", nt: "nT", ug: "µg", m: "m" };

function inWords(key, value) {
  const unit = Object.keys(UNITS).find((suffix) => key.endsWith(`_${suffix}`));
  const name = (unit ? key.slice(0, -unit.length - 1) : key).replaceAll("_", " ");
  return `${name} ${Array.isArray(value) ? `(${value.join(", ")})` : value} ${UNITS[unit] ?? ""}`.trim();
}

function showOrders({ jammed, limit, faults, flown_s }) {
  const items = [];
  if (jammed) items.push(element("li", "present", "jammed"));
  if (limit !== null) items.push(element("li", "present", `satellites limited to ${limit}`));
  for (const { present, from_s = 0, to_s, ...keys } of faults) {
    if (!present && from_s <= flown_s) continue;
    const what = Object.entries(keys)
      .filter(([, value]) => !Array.isArray(value) || value.some(Boolean))
      .map(([key, value]) => inWords(key, value))
      .join(", ");
    const when = `from ${clock(Math.max(from_s, 0))}${to_s ? ` to ${clock(to_s)}` : ""}`;
    items.push(element("li", present ? "present" : "", `${what}, ${when}`));
  }
  byId("orders").replaceChildren(...items);
  byId("jam").setAttribute("aria-pressed", jammed);
}

function offerSatellites(sky) {
  const choice = byId("satellite").elements.satellite, chosen = choice.value;
  const names = sky.map((one) => one.satellite).sort();
  if (!names.length || String(names) === String([...choice.options].map((option) => option.value))) return;
  choice.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
}

function showLink(text, kind) {
  Object.assign(byId("link"), { textContent: text, className: `chip ${kind}` });
  document.body.classList.toggle("stale", kind === "bad");
}

function show(state) {
  seen.samples = [...seen.samples, ...state.samples].slice(-state.kept);
  seen.sampleCount = state.sample_count;
  state.notes.forEach(showNote);
  seen.noteCount = (state.notes.at(-1)?.number ?? seen.noteCount - 1) + 1;
  if (state.frames !== seen.frames) Object.assign(seen, { frames: state.frames, movedAt: Date.now() });
  if (!state.frames) showLink(`waiting for poses on ${state.source}`, "warn");
  else if (Date.now() - seen.movedAt > PAUSED_MS) showLink("paused", "warn");
  else showLink("live", "good");

  const names = Object.keys(state.solutions), truth = state.truth;
  document.title = byId("title").textContent = state.title;
  byId("truth").textContent = truth && [
    clock(state.flown_s), `${truth.latitude_deg.toFixed(4)}\u00b0, ${truth.longitude_deg.toFixed(4)}\u00b0`,
    `${truth.height_m.toFixed(0)} m`, `${Math.hypot(truth.north_m_s, truth.east_m_s).toFixed(0)} m/s`,
  ].join(" \u2003 ");
  byId("statuses").replaceChildren(...names.map((name) => card(name, state.solutions[name], state.tables)));
  for (const option of document.querySelectorAll("[data-table]")) option.hidden = !state.tables.includes(option.dataset.table);
  showOrders(state);
  offerSatellites(state.sky);
  drawTrack(seen.samples, names, Number(byId("span").value));
  drawErrors(seen.samples, names);
  drawSky(state.sky, state.faults.flatMap((fault) => (fault.present && fault.satellite) || []));
}

async function poll() {
  const address = `state?samples=${seen.sampleCount}&notes=${seen.noteCount}`;
  const state = await fetch(address, { signal: AbortSignal.timeout(5000) })
    .then((reply) => (reply.ok ? reply.json() : null))
    .catch(() => null);
  setTimeout(poll, state ? POLL_MS : 5 * POLL_MS);
  if (!state) return showLink("no connection to gnssins", "bad");
  if (state.flight === seen.flight) return show(state);
  seen = { flight: state.flight, samples: [], sampleCount: 0, noteCount: 0, frames: 0, movedAt: 0 };
  byId("events").replaceChildren();
}

async function order(...messages) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" } };
  for (const message of messages) {
    const reply = await fetch("command", { ...post, body: JSON.stringify(message) })
      .then((answer) => answer.json())
      .catch(() => ({ error: "gnssins did not answer" }));
    byId("refusal").textContent = reply.error ?? "";
    if (reply.error) return;
  }
}

function onSubmit(id, message) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    order(message(Object.fromEntries(new FormData(event.target))));
  });
}

const fault = (keys) => ({ command: "inject_fault", fault: keys });

byId("jam").onclick = () =>
  order({ command: byId("jam").getAttribute("aria-pressed") === "true" ? "restore_gnss" : "jam_gnss" });
byId("clear").onclick = () =>
  order({ command: "restore_gnss" }, { command: "limit_satellites", satellites: null }, { command: "clear_faults" });
byId("restart").onclick = () => order({ command: "restart" });
onSubmit("limit", ({ count }) => ({ command: "limit_satellites", satellites: Number(count) }));
onSubmit("spoof", ({ bearing, jump, pull }) => {
  const along = (size) =>
    [Math.cos(bearing / RADIAN), Math.sin(bearing / RADIAN), 0].map((part) => Number((size * part).toFixed(6)));
  return fault({ spoof_m: along(jump), spoof_m_s: along(pull) });
});
onSubmit("satellite", ({ satellite, bias, ramp }) => fault({ satellite, bias_m: Number(bias), ramp_m_s: Number(ramp) }));
onSubmit("sensor", ({ sensor, size }) => {
  const [kind, axis] = sensor.split(" "), step = { compass: [0, Number(size), 0], pitot: true }[kind] ?? Number(size);
  return fault({ ...(axis && { [kind]: axis }), [SENSORS[kind][0]]: step });
});
byId("sensor").elements.sensor.onchange = ({ target }) => {
  [, byId("unit").textContent, target.form.elements.size.value] = SENSORS[target.value.split(" ")[0]];
  byId("step").hidden = target.value === "pitot";
};
poll();
