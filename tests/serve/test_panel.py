"""The instructor's page, in Chromium and over plain HTTP."""

import http.client
import json
import re
from contextlib import ExitStack, closing, contextmanager

import pytest

from tests.serve.serving import (
    AIR_DATA,
    PATIENCE_S,
    Served,
    connect,
    northbound,
    parked,
    program,
    scenario_file,
    strictly,
)

pytest.importorskip("aiohttp")

TITLE = '<img src=x onerror="document.title=1"> & </script>'
QUIET = "gpu", "quic", "background-networking", "component-update", "sync"
JSON = {"Content-Type": "application/json"}


@pytest.fixture
def served(tmp_path):
    with Served(scenario_file(tmp_path, top=f"title = '{TITLE}'"), "panel") as served:
        yield served


def request(served, path, body=None, headers=None):
    link = http.client.HTTPConnection("127.0.0.1", served.ports["panel"], timeout=PATIENCE_S)
    with closing(link):
        link.request("POST" if body else "GET", path, body, headers or {})
        reply = link.getresponse()
        return reply.status, reply.read().decode()


@contextmanager
def browser_page():
    chromium, api = program("chromium"), pytest.importorskip("playwright.sync_api")
    flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
    with (
        api.sync_playwright() as driver,
        closing(driver.chromium.launch(executable_path=chromium, args=flags)) as browser,
    ):
        api.expect.set_options(timeout=1000 * PATIENCE_S)
        yield browser.new_page(), api.expect


def test_the_instructor_jams_watches_the_level_grow_fails_things_and_clears(served):
    address, seconds = f"http://127.0.0.1:{served.ports['panel']}/", iter(range(1000))
    requests, complaints = [], []

    def fly(count):
        for _ in range(count):
            served.client.send(northbound(second := next(seconds)))
        expect(page.locator("#truth")).to_contain_text(f"{second // 60}:{second % 60:02}")

    def press(label, orders):
        page.get_by_role("button", name=label).click()
        expect(page.locator("#orders li")).to_have_count(orders)

    def level_m():
        return float(page.locator("#solution-hybrid .level").inner_text().removesuffix(" m"))

    def has_ink(name):
        pixels = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(v => v)"
        return page.locator(f"canvas#{name}").evaluate(pixels)

    with browser_page() as (page, expect):
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", complaints.append)
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.goto(address)
        expect(page.locator("#link")).to_have_text("waiting for poses on --json")
        assert page.locator("h1").inner_text() == page.title() == TITLE and not has_ink("track")
        fly(20)
        modes, aided_m = page.locator(".mode"), level_m()
        expect(modes).to_have_text(["aided", "aided"])
        assert has_ink("track") and has_ink("errors")

        press("jam", orders=1)
        fly(40)
        expect(modes).to_have_text(["coasting", "coasting"])
        coasting_m = level_m()
        assert coasting_m > 2 * aided_m
        press("clear", orders=0)
        fly(5)
        expect(modes).to_have_text(["aided", "aided"])
        print(f"level {aided_m} m, then {coasting_m} m")

        satellite = page.get_by_label("Satellite", exact=True).input_value()
        press("fail satellite", orders=1)
        fly(5)
        expect(page.locator("#events")).to_contain_text(
            re.compile(rf"satellite excluded: {satellite}, (19|20)\d m")
        )
        page.get_by_label("Sensor").select_option("accel y")
        page.get_by_label("towards").fill("90")
        for orders, label in enumerate(("fail sensor", "spoof", "limit"), 2):
            press(label, orders)
        status = served.client.command("status")
        assert status["limit"] == 3
        assert [{k: v for k, v in one.items() if k != "from_s"} for one in status["faults"]] == [
            {"satellite": [satellite], "bias_m": 200, "ramp_m_s": 0, "present": True},
            {"accel": "y", "bias_ug": 5000, "present": True},
            {"spoof_m": [0, 0, 0], "spoof_m_s": [0, 2, 0], "present": True},
        ]
        press("clear", orders=0)
        assert complaints == []

        page.get_by_label("pull").fill("1e9")
        page.get_by_role("button", name="spoof").click()
        expect(page.get_by_role("alert")).to_contain_text("spoof_m_s")
    assert all(url.startswith(address) for url in requests)


def test_the_page_shows_the_wind_and_fails_the_air_data_and_the_compass(tmp_path):
    with (
        Served(scenario_file(tmp_path, AIR_DATA), "panel") as served,
        browser_page() as (page, expect),
    ):
        for second in range(30):
            served.client.send(northbound(second) | {"wind_ned_m_s": [20, 0, 0]})
        page.goto(f"http://127.0.0.1:{served.ports['panel']}/")
        expect(page.locator("#solution-loose .wind")).to_have_text(
            re.compile(r"^1[78]\d°, [12]\d m/s")
        )
        for orders, sensor in enumerate(("airspeed", "pitot", "compass"), 1):
            page.get_by_label("Sensor").select_option(sensor)
            page.get_by_role("button", name="fail sensor").click()
            expect(page.locator("#orders li")).to_have_count(orders)
        assert served.client.command("status")["faults"] == [
            {"from_s": 29, "present": True} | keys
            for keys in (
                {"airspeed_bias_m_s": 20},
                {"pitot_blocked": True},
                {"magnet_nt": [0, 10000, 0]},
            )
        ]


def test_only_the_page_itself_is_obeyed(served):
    own, jam = f"127.0.0.1:{served.ports['panel']}", '{"command": "jam_gnss"}'
    rebound = f"elsewhere.invalid:{served.ports['panel']}"
    for body, headers, code in [
        (jam, JSON | {"Origin": "http://elsewhere.invalid"}, 403),
        (jam, JSON | {"Origin": "http://127.0.0.1:1"}, 403),
        (jam, JSON | {"Origin": "null"}, 403),
        (jam, JSON | {"Host": rebound, "Origin": f"http://{rebound}"}, 403),
        (jam, JSON | {"Host": f"{own.replace(':', '.invalid:')}"}, 403),
        (jam, {"Content-Type": "text/plain"}, 415),
        (jam + " " * 20_000, JSON, 413),
        ("{", JSON, 400),
        ('{"command": "save"}', JSON, 400),
        (json.dumps(parked(0)), JSON, 400),
    ]:
        status, text = request(served, "/command", body, headers)
        assert status == code and strictly(text)["error"]
    assert request(served, "/state", headers={"Host": rebound})[0] == 403
    assert request(served, "/state?samples=x")[0] == 400
    status = served.client.command("status")
    assert (status["jammed"], status["frames"]) == (False, 0)
    for host in (own, own.replace("127.0.0.1", "localhost")):
        headers = JSON | {"Host": host, "Origin": f"http://{host}"}
        assert request(served, "/command", jam, headers) == (200, '{"ok":true}')
    assert not re.search(r"https?:|//\w", request(served, "/")[1])


def test_the_history_is_bounded_and_a_page_gets_only_what_is_new(tmp_path):
    text = 'format = 1\nkind = "navigation"\nsolutions = ["inertial"]\n'
    with Served(scenario_file(tmp_path, text), "panel") as served:
        for second in range(1850):
            served.client.send(parked(second))
        for _ in range(250):
            served.client.command("clear_faults")
        whole, new, none = (
            strictly(request(served, f"/state?samples={samples}&notes={notes}")[1])
            for samples, notes in ((0, 0), (1848, 249), (10**30, 250))
        )
    assert [sample["time"] for sample in whole["samples"]] == list(range(50, 1850))
    assert (new["samples"], none["samples"]) == (whole["samples"][-2:], [])
    assert [len(state["notes"]) for state in (whole, new, none)] == [200, 1, 0]


def test_idle_connections_make_room_for_the_page(served):
    with ExitStack() as stack:
        idle = []
        for _ in range(40):
            idle.append(stack.enter_context(connect(served.ports["panel"])))
            served.client.command("hello")
        assert request(served, "/state")[0] == 200
        assert idle[0].recv(1) == b""
