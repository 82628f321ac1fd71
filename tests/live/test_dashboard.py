import http.client
import json
import re
import threading
from contextlib import closing

import pytest

import rangevital as rv
from rangevital.live.dashboard import Dashboard, is_loopback
from rangevital.live.session import Session
from rangevital.pipeline.config.settings import make_settings


def status(server, method, path, **headers):
    with closing(http.client.HTTPConnection(*server.server_address)) as connection:
        connection.request(method, path, "label" if method == "POST" else None, headers)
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
        for name in ("breathing", "heart", "iq", "map", "heart-trend"):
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
