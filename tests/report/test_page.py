import base64
import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline.registry import all_stages
from rangevital.report import findings, methods
from rangevital.report.document import Document
from rangevital.report.viewer import _signal

RELEASED = Path(__file__).parents[1] / "data" / "vitals-v1.nc"
LABEL = "</script><img src=x onerror=boom()>"


def unpacked(signal):
    changes = np.array(signal["values"]["changes"], dtype=float)
    values = np.where(np.isnan(changes), np.nan, np.nancumsum(changes)) * signal["values"]["unit"]
    return signal["start"] + signal["step"] * np.arange(len(values)), values


@pytest.fixture(scope="module")
def report(chest, vitals, belt, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "a.html"
    marked = vitals.assign_attrs(source=LABEL, markers=json.dumps([[1, LABEL]]), notes=LABEL)
    rv.write_report(marked, path, chest, reference=belt, offset_s=1.5)
    return path


def test_the_result_is_told_in_words(vitals):
    own = vitals.sel(person=1)
    assert findings.opening(vitals) == "One person was detected. The result covers 70 s, reported in 6 windows of 20 s."
    assert re.match(
        r"The median breathing rate was 15.0 breaths/min.* 4 of 6 .*67 %", findings.rate_sentence(own, "breathing")
    )
    assert findings.missing_sentences(own, "heart") == [
        "It was withheld in 2 windows because too many frames were lost (40 s to 70 s)."
    ]


def test_the_page_has_no_raw_keys_and_users_text_stays_text(report):
    html = report.read_text(encoding="utf-8")
    assert LABEL not in html
    text = re.sub(r"(?s)<(script|style)>.*?</\1>|<[^>]*>", " ", html)
    assert re.findall(r"\w+_\w+|[{}]|a minute|\bnan\b", text) == []
    assert html.count("<figure") == html.count("<figcaption")


def test_the_belt_lies_on_the_radars_clock(report):
    packed = re.search(r'data-lanes="([^"]*)', report.read_text(encoding="utf-8"))[1]
    breathing = json.loads(gzip.decompress(base64.b64decode(packed)))["lanes"][3]
    time_s, belt = unpacked(breathing["reference"])
    np.testing.assert_allclose(belt, np.sin(2 * np.pi * 0.25 * time_s), atol=0.01)
    time_s, radar_mm = unpacked(breathing["signal"])
    assert np.corrcoef(radar_mm[:900], np.sin(2 * np.pi * 0.25 * time_s[:900]))[0, 1] > 0.98
    assert np.isnan(radar_mm[time_s > 51]).all()


def test_thinning_a_long_ecg_keeps_every_r_peak():
    time_s = np.arange(500_000) / 250
    ecg = (np.arange(len(time_s)) % 211 == 7).astype(float)
    thinned_s, thinned = unpacked(_signal(time_s, ecg, 50, keep_peaks=True))
    assert len(thinned) == 100_000
    np.testing.assert_allclose(thinned_s[thinned > 0.9], time_s[ecg > 0], atol=0.01)


def test_the_methods_follow_the_settings(chest):
    vitals = rv.process(chest, pipeline="yoon2024", step_s=30, heart_band_bpm=(50, 110))
    paragraph = methods.methods_paragraph(vitals)
    for words in ("5.8 GHz", "40 s that began every 30 s", "σ = 0.7 s; as printed", "50 to 110 beats/min", "MUSIC"):
        assert words in paragraph
    for words in ("Markov", "DC offset", "withheld", "principal component"):  # off in this preset, or idle for CW
        assert words not in paragraph
    assert [paper[:7] for paper in methods.cited_papers(paragraph)] == ["S. Yoon"]


def test_every_built_in_stage_has_words():
    assert {stage.name for stage in all_stages() if stage.is_built_in} == set(methods._STEPS)


def test_a_result_of_the_release_gets_a_report(tmp_path):
    rv.write_report(rv.open_vitals(RELEASED), tmp_path / "a.html")
    html = (tmp_path / "a.html").read_text(encoding="utf-8")
    for words in ("15.1 breaths/min", "rangevital 0.1.0", "one window of 12 s", "not a calibrated probability"):
        assert words in html


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 768, 1440])
def test_the_page_fits_and_zooms_in_chromium(page, report, width):
    asked = []
    page.on("request", lambda request: asked.append(request.url[:5]))
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(report.as_uri())
    canvas = page.locator(".viewer.ready canvas")
    canvas.scroll_into_view_if_needed()
    assert page.locator("h1").inner_text() == LABEL
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert all(page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)"))

    box = canvas.bounding_box()
    left, length = box["x"] + 48, box["width"] - 58
    page.mouse.move(left + length / 7, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(left + 3 * length / 7, box["y"] + 200)
    page.mouse.up()

    def shown_s():
        return [float(number) for number in re.findall(r"[\d.]+", page.locator("output").inner_text())]

    assert shown_s() == pytest.approx([10, 30], abs=0.4)
    page.get_by_role("button", name="Later").click()
    assert shown_s() == pytest.approx([20, 40], abs=0.5)
    page.get_by_role("button", name="Show all").click()
    assert shown_s() == pytest.approx([0, 70], abs=0.1)
    assert set(asked) <= {"file:", "data:"}


def long_table(rows):
    document = Document("Title", "Byline")
    document.table(["Label"], [[f"row {number}."] for number in range(1, rows + 1)], "Markers")
    return document.html()


def test_a_table_says_which_rows_it_leaves_out():
    assert "left out of this page" not in long_table(2000)
    html = long_table(2500)
    assert "row 2000." in html
    assert "Rows 2001 to 2500 are left out of this page. Their data are in the CSV tables" in html


@pytest.mark.slow
def test_folded_rows_are_printed(page, tmp_path):
    (tmp_path / "a.html").write_text(long_table(200), encoding="utf-8")
    page.goto((tmp_path / "a.html").as_uri())
    sheets = len(re.findall(rb"/Type /Page\b", page.pdf()))
    assert sheets >= 3  # The 24 open rows fit on one.
    assert not page.get_by_text("row 200.").is_visible()
