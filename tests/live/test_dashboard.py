import http.client
import json
import re
import threading
from contextlib import closing

import pytest

import rangevital as rv
from rangevital.io.table import COLUMNS
from rangevital.live.dashboard import Dashboard, is_loopback
from rangevital.live.session import Session
from rangevital.pipeline.config.settings import make_settings


def status(server, method, path, body=None, **headers):
    with closing(http.client.HTTPConnection(*server.server_address)) as connection:
        connection.request(method, path, "label" if path == "/mark" else body, headers)
        return connection.getresponse().status


def test_other_sites_and_names_are_turned_away():
    with closing(Dashboard("127.0.0.1:0")) as server:
        assert (status(server, "GET", "/state"), status(server, "GET", "/../page.js")) == (200, 404)
        assert status(server, "POST", "/mark") == 409
        assert status(server, "GET", "/state", Host="rebound.example:80") == 403
        assert status(server, "POST", "/mark", Origin="http://other.example") == 403
        with pytest.raises(rv.SettingsError, match="cannot listen"):
            Dashboard("{}:{}".format(*server.server_address))


def test_beyond_loopback_the_data_need_the_token():
    assert [is_loopback(host) for host in ("localhost", "127.0.0.1", "0.0.0.0", "lab-pc")] == [True, True, False, False]
    with closing(Dashboard("127.0.0.1:0", token="secret")) as server:
        assert [status(server, "GET", path) for path in ("/", "/state")] == [200, 403]
        assert status(server, "POST", "/mark", Authorization="Bearer wrong") == 403
        assert status(server, "GET", "/state", Authorization="Bearer secret") == 200


@pytest.mark.parametrize(("route", "is_on"), [("/record/start", True), ("/record/stop", False)])
def test_the_record_controls_have_the_same_checks_and_take_no_name(route, is_on):
    commands, token = [], {"Authorization": "Bearer secret"}
    with closing(Dashboard("127.0.0.1:0")) as server:
        server.set_recording = commands.append
        assert status(server, "POST", route, Host="rebound.example:80") == 403
        assert status(server, "POST", route, Origin="http://other.example") == 403
        assert status(server, "GET", route) == 404
        assert status(server, "POST", route, "other.rvrec") == 400
        assert status(server, "POST", f"{route}?name=other.rvrec") == 400
    with closing(Dashboard("127.0.0.1:0", token="secret")) as server:
        assert status(server, "POST", route, **token) == 409  # No radar runs yet.
        server.set_recording = commands.append
        assert status(server, "POST", route) == 403
        assert status(server, "POST", route, Origin="http://other.example", **token) == 403
        assert commands == []
        assert status(server, "POST", route, **token) == 200
    assert commands == [is_on]


def test_the_choice_of_a_person_is_a_number_and_needs_the_token():
    with closing(Dashboard("127.0.0.1:0", token="secret")) as server:
        assert status(server, "GET", "/state?person=2") == 403
        queries = "person=2", "person=two", "person=-1", "other=1"
        answers = [status(server, "GET", f"/state?{query}", Authorization="Bearer secret") for query in queries]
    assert answers == [200, 400, 400, 200]


def test_a_folder_for_records_needs_the_dashboard_and_must_not_be_a_file(run_cli):
    assert "Add --dashboard" in run_cli("live", "replay", "a.nc", "--record-dir", "records").err
    assert "is a file" in run_cli("live", "replay", "a.nc", "--dashboard", "--record-dir", __file__).err


@pytest.mark.slow
def test_rates_reasons_and_controls_are_visible_on_a_phone_a_tablet_and_a_desktop(page, tmp_path, chest):
    from playwright.sync_api import expect

    rv.save(rv.make_recording(chest(12), frame_rate_hz=20), tmp_path / "a.nc")
    row = dict.fromkeys(COLUMNS) | {"end_s": 12, "state": "still", "breathing_bpm": 15.2, "breathing_confidence": 0.9}
    with rv.open_source("replay", port=str(tmp_path / "a.nc"), speed=0) as source:
        session = Session(source, make_settings(causal=True))
        list(session.steps())
        session.view.add_rows([row | {"person": 1, "heart_bpm": 104}, row | {"person": 2, "heart_reason": "not-vital"}])
        state = session.state()
    state["health"]["age_s"] = 0
    # Measures the letters themselves, and asks what lies on top at their centre.
    measure = """selector => [...document.querySelectorAll(selector)].map(element => {
        const letters = document.createRange();
        letters.selectNodeContents(element);
        const box = letters.getBoundingClientRect();
        const onTop = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
        return {height: box.height, isSeen: onTop === element && box.left >= 0 && box.right <= innerWidth};
    })"""
    with closing(Dashboard("127.0.0.1:0")) as server:
        server.state = lambda: state
        page.goto(server.url)
        expect(page.locator(".rate")).to_have_text(["15.2", "104", "15.2", "–"])
        for width, height in ((320, 700), (390, 844), (720, 900), (820, 1180), (1100, 700), (1440, 810), (1920, 1080)):
            page.set_viewport_size({"width": width, "height": height})
            for selector, least_px in ((".rate", 40), (".withheld, #record, #mark", 13)):
                texts = page.evaluate(measure, selector)
                assert all(text["isSeen"] and text["height"] >= least_px for text in texts), (width, texts)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert all(canvas.bounding_box()["height"] > 100 for canvas in page.locator("canvas").all())


@pytest.mark.slow
def test_a_viewer_chooses_a_person_and_records_with_a_marker(page, tmp_path):
    from playwright.sync_api import expect

    rv.save(rv.simulate("iwr6843", "two", duration_s=150, range_m=1.2, seed=1).recording, tmp_path / "two.nc")
    with (
        rv.open_source("replay", port=str(tmp_path / "two.nc"), speed=2) as source,
        closing(Dashboard("127.0.0.1:0", token="secret")) as server,
    ):
        session = Session(source, make_settings(window_s=20, step_s=5, causal=True), tmp_path / "records")
        threading.Thread(target=lambda: list(session.steps()), daemon=True).start()
        server.state, server.mark, server.set_recording = session.state, session.mark, session.set_recording
        page.goto(server.url)
        expect(page.locator("#person option")).to_have_text(["Person 1", "Person 2"], timeout=60_000)
        expect(page.locator("#status")).to_have_text("live")
        expect(page.locator("#mark")).to_be_disabled()
        page.select_option("#person", "2")
        for plot in ("breathing", "heart", "breathing-spectrum", "heart-spectrum", "iq"):
            expect(page.locator(f"#{plot}-title")).to_contain_text("person 2")

        page.click("#record")
        expect(page.locator("#status")).to_have_text("live, recording")
        page.evaluate("""() => {
            const pen = document.getElementById("breathing").getContext("2d"), fillText = pen.fillText.bind(pen);
            window.drawnTexts = new Set();
            pen.fillText = (text, ...place) => { drawnTexts.add(text); fillText(text, ...place); };
        }""")
        page.fill("#label", "eyes shut")
        page.click("#mark")
        page.wait_for_function("() => drawnTexts.has('eyes shut')")
        page.click("#record")
        expect(page.locator("#notes")).to_contain_text("Saved")
        (path,) = (tmp_path / "records").iterdir()
        with rv.open_recording(path) as recording:
            ((time_s, label),) = json.loads(recording.markers)
            assert label == "eyes shut"
            assert 0 <= time_s <= recording.time[-1] + 0.1


@pytest.mark.slow
def test_the_page_shows_rates_marks_events_and_hides_old_values(page, connect, tmp_path):
    from playwright.sync_api import expect

    source, asked = connect("ti", speed=3, record=tmp_path / "a.rvrec"), []
    session = Session(source, make_settings(window_s=15, causal=True))
    threading.Thread(target=lambda: all(rows is not None for rows in session.steps()), daemon=True).start()
    with closing(Dashboard("127.0.0.1:0", token="secret")) as server:
        server.state, server.mark = session.state, session.mark
        page.on("request", lambda request: asked.append(request.url))
        page.goto(server.url)
        expect(page.locator(".heart .rate")).to_have_text(re.compile(r"^(6[89]|7[0-6])$"), timeout=60_000)
        for name in (
            "breathing",
            "heart",
            "iq",
            "map",
            "heart-trend",
            "profile",
            "breathing-spectrum",
            "heart-spectrum",
        ):
            drawn = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.filter(v => v > 230).length"
            assert page.locator(f"#{name}").evaluate(drawn) > 100
        absent = "trendOf([[1, 1, 0, 12], [1, 2, 0, 20], [2, 1, 0, 13], [3, 2, 0, 21]], 2, 3)"
        assert page.evaluate(absent) == [[1, 20], [2, None], [3, 21]]
        page.fill("#label", label := "<img src=x onerror=boom()> 呼吸")
        page.click("#mark")
        expect(page.locator("#marks")).to_contain_text(label)
        connect.board.faults.add("mute")
        expect(page.locator("#people")).to_contain_text("No fresh values", timeout=20_000)
        expect(page.locator(".heart .rate")).to_have_text("–")
    expect(page.locator("#status")).to_have_text("rangevital does not answer", timeout=20_000)
    assert all(url.startswith(server.url.partition("#")[0]) for url in asked)
    source.close()
    with rv.open_recording(tmp_path / "a.rvrec") as recording:
        assert json.loads(recording.markers)[0][1] == label
