"use strict";

const INK = "#1c2430", FAINT = "#dde2e9", GREY = "#5b6573", TRUTH = "#c3cad4", RED = "#b00020";
// As in the report.
const COLOURS = { hybrid: "#0072b2", loose: "#56b4e9", reset: "#d55e00", gnss: "#009e73", inertial: "#cc79a7" };
const SPARE_COLOUR = "#e69f00";
const RADIAN = 180 / Math.PI, METRES_PER_DEGREE = 111195;

const colourOf = (name) => COLOURS[name] ?? SPARE_COLOUR;
const metres = (value) =>
  value === null ? "none" : value >= 1e4 ? `${(value / 1e3).toFixed(1)} km` : `${value.toFixed(value < 100 ? 1 : 0)} m`;
const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

function blank(id) {
  const canvas = document.getElementById(id), pen = canvas.getContext("2d");
  const width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return { pen, width, height };
}

// A point that is null breaks the line.
function line(pen, points, colour, width = 1, dashes = []) {
  pen.beginPath();
  points.forEach((point, k) => point && (points[k - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).setLineDash(dashes);
  pen.stroke();
}

function circle(pen, [x, y], radius, colour, filled = true, dashes = []) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 1 }).setLineDash(dashes);
  filled ? pen.fill() : pen.stroke();
}

function write(pen, text, x, y, align = "left", colour = GREY) {
  Object.assign(pen, { textAlign: align, fillStyle: colour }).fillText(text, x, y);
}

function drawTrack(samples, names, spanS) {
  const { pen, width, height } = blank("track"), now = samples.at(-1);
  if (!now) return;
  const eastScale = METRES_PER_DEGREE * Math.cos(now.place[0] / RADIAN);
  const local = ([latitude, longitude]) => [
    (((longitude - now.place[1]) % 360 + 540) % 360 - 180) * eastScale,
    (latitude - now.place[0]) * METRES_PER_DEGREE,
  ];
  const flown = samples.filter((sample) => sample.jumps === now.jumps);
  const framed = flown
    .filter((sample) => sample.time >= now.time - spanS)
    .flatMap((sample) => [sample, ...Object.values(sample.solutions)].map((one) => local(one.place)));
  const [xs, ys] = [0, 1].map((axis) => framed.map((point) => point[axis]));
  const middle = [xs, ys].map((values) => (Math.min(...values) + Math.max(...values)) / 2);
  const extent = (values) => Math.max(Math.max(...values) - Math.min(...values), 20) * (spanS ? 1.2 : 2.5);
  const scale = Math.min(width / extent(xs), height / extent(ys));
  const at = (one) => {
    if (!one) return null;
    const [east, north] = local(one.place);
    return [width / 2 + (east - middle[0]) * scale, height / 2 - (north - middle[1]) * scale];
  };
  line(pen, flown.map(at), TRUTH, 6);
  [...names].reverse().forEach((name) => {
    const latest = now.solutions[name];
    line(pen, flown.map((sample) => at(sample.solutions[name])), colourOf(name), 2);
    if (!latest) return;
    circle(pen, at(latest), 5, colourOf(name));
    if (latest.level && latest.level * scale < width) circle(pen, at(latest), latest.level * scale, colourOf(name), false, [2, 3]);
  });
  circle(pen, at(now), 3, INK);
  ["truth", ...names].forEach((name, k) => write(pen, name, 4, 8 + 16 * k, "left", k ? colourOf(name) : GREY));
  write(pen, "N \u2191", width - 4, 8, "right");
  const barM = 10 ** Math.floor(Math.log10(width / 3 / scale)), y = height - 6;
  line(pen, [[4, y - 4], [4, y], [4 + barM * scale, y], [4 + barM * scale, y - 4]], GREY);
  write(pen, barM >= 1e3 ? `${barM / 1e3} km` : `${barM} m`, 10 + barM * scale, y - 2);
}

function drawErrors(samples, names) {
  const { pen, width, height } = blank("errors");
  const values = samples.flatMap((sample) =>
    Object.values(sample.solutions).flatMap((one) => [one.error, one.sigma, one.level]).filter((value) => value > 0));
  if (!values.length) return;
  const top = Math.max(Math.ceil(Math.log10(values.reduce((a, b) => Math.max(a, b)))), 1);
  const bottom = Math.min(Math.max(top - 6, -1), top - 1);
  const first = samples[0].time, last = Math.max(samples.at(-1).time, first + 60);
  const left = 48, floor = height - 20;
  const x = (time) => left + ((time - first) / (last - first)) * (width - left - 16);
  const y = (value) => floor - (Math.max(Math.log10(value) - bottom, 0) / (top - bottom)) * (floor - 8);
  pen.fillStyle = "#eef1f5";
  samples.forEach((sample, k) => {
    if (!k || !sample.solutions[names[0]]?.coasting) return;
    const from = x(samples[k - 1].time);
    pen.fillRect(from, 8, x(sample.time) - from + 1, floor - 8);
  });
  for (let power = bottom; power <= top; power++) {
    line(pen, [[left, y(10 ** power)], [x(last), y(10 ** power)]], FAINT);
    write(pen, power > 4 ? `1e${power}` : String(10 ** power), left - 6, y(10 ** power), "right");
  }
  const stepS = [10, 30, 60, 120, 300].find((step) => ((last - first) / step) * 60 < width) ?? 600;
  for (let time = Math.ceil(first / stepS) * stepS; time <= last; time += stepS) {
    line(pen, [[x(time), 8], [x(time), floor]], FAINT);
    write(pen, clock(time), x(time), height - 8, "center");
  }
  for (const name of [...names].reverse()) {
    for (const [key, thickness, dashes] of [["level", 2, [2, 3]], ["sigma", 1, [7, 4]], ["error", 1.6, []]]) {
      const points = samples.map((sample) => {
        const value = sample.solutions[name]?.[key] ?? null;
        return value === null ? null : [x(sample.time), y(value)];
      });
      line(pen, points, colourOf(name), thickness, dashes);
    }
  }
}

function drawSky(sky, failed) {
  const { pen, width, height } = blank("sky"), radius = Math.max(Math.min(width, height) / 2 - 16, 1);
  const at = (azimuth, elevation) => [
    width / 2 + radius * (1 - elevation / 90) * Math.sin(azimuth / RADIAN),
    height / 2 - radius * (1 - elevation / 90) * Math.cos(azimuth / RADIAN),
  ];
  for (const ring of [1, 2, 3]) circle(pen, at(0, 90), (radius * ring) / 3, FAINT, false);
  [..."NESW"].forEach((letter, k) => {
    line(pen, [at(0, 90), at(90 * k, 0)], FAINT);
    write(pen, letter, ...at(90 * k, -900 / radius), "center");
  });
  if (!sky.length) write(pen, "no satellites", ...at(0, 80), "center", RED);
  const taken = sky.map((one) => [...at(one.azimuth_deg, one.elevation_deg), 4]); // with half a width
  const isFree = ([x, y]) => taken.every(([u, v, half]) => Math.abs(x - u) > half + 12 || Math.abs(y - v) > 10);
  for (const { satellite, azimuth_deg, elevation_deg, excluded } of sky) {
    const [x, y] = at(azimuth_deg, elevation_deg), colour = failed.includes(satellite) ? RED : INK;
    if (excluded) line(pen, [[x - 5, y - 5], [x + 5, y + 5], null, [x - 5, y + 5], [x + 5, y - 5]], colour, 2);
    else circle(pen, [x, y], 4, colour);
    const places = [[x + 19, y], [x - 19, y], [x, y - 12], [x, y + 13]], place = places.find(isFree) ?? places[0];
    taken.push([...place, 12]);
    write(pen, satellite, ...place, "center", colour);
  }
}
