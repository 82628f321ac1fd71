"""Each verdict of a check passes on a sound radar, and fails on the fault that it is for."""

import json
import re

import numpy as np
import pytest

import rangevital as rv
from rangevital.live.check import judge
from rangevital.live.link import Arrival, Link, LinkOptions
from rangevital.live.observation import observe


class Radar(Link):
    """A chest at 1.2 m and a wall at 2.4 m. It keeps its own time, so nothing waits."""

    firmware, profile = "demo 3.5", "isk"
    stated_hz, rate_error, snr_db, jitter_deg, clipped_share = 20.0, 0.0, 30.0, 0.5, 0.0
    lost = frozen = repeated = ()
    silent_from = 10**6
    error = None

    def __init__(self, options):
        super().__init__(options)
        self.rng, self.number = np.random.default_rng(0), -1

    def time_s(self):
        return self.number / (self.stated_hz * (1 + self.rate_error))

    def start(self):
        if self.error:
            raise self.error
        cells_m = 0.1 * np.arange(32)
        return rv.make_recording(
            np.ones((2, 32), complex), frame_rate_hz=self.stated_hz, range_m=cells_m, carrier_hz=60e9
        )

    def read(self):
        self.number += 1
        if self.number in self.lost or self.number >= self.silent_from:
            return []
        if self.number in self.frozen:
            return [Arrival(self.number, None, is_frozen=True)]
        if self.number not in self.repeated:
            self.iq = self.rng.normal(0, np.sqrt(0.5), (1, 32, 2)) @ [1, 1j]
            self.iq[0, 12] += 10 ** (self.snr_db / 20) * np.exp(2.405j * np.sin(2 * np.pi * self.time_s() / 4))
            self.iq[0, 24] += 300 * np.exp(1j * np.radians(self.rng.normal(0, self.jitter_deg)))
        return [Arrival(self.number, self.iq, clipped_share=self.clipped_share)]


def check(**faults):
    radar = type("Faulty", (Radar,), faults)(LinkOptions())
    seen = observe("radar", lambda options: radar, LinkOptions(), 12, clock_s=radar.time_s)
    return {finding.item: finding for finding in judge(seen)}


def test_a_sound_radar_passes_with_its_true_figures():
    findings = check()
    assert {finding.verdict for finding in findings.values()} == {"ok"}
    assert re.search(r"at 1.20 m, with an SNR of (29|30|31) dB", findings["person"].detail)
    assert "0.003 mm" in findings["phase noise"].detail  # half a degree of 2.5 mm a turn


@pytest.mark.parametrize(
    ("faults", "item", "verdict", "detail"),
    [
        ({"silent_from": 150}, "link", "failed", "did not keep sending"),
        ({"firmware": ""}, "firmware", "unknown", "did not name"),
        ({"profile": ""}, "profile", "unknown", "20 frames a second"),
        ({"stated_hz": 5.0, "snr_db": 30, "jitter_deg": 0}, "profile", "failed", "5 frames a second"),
        ({"rate_error": -0.05}, "frame rate", "failed", "19.00 a second, -5.0 %"),
        ({"rate_error": 0.02}, "frame rate", "warning", "20.40 a second, +2.0 %"),
        ({"lost": range(100, 124)}, "lost frames", "failed", "24 of 240"),
        ({"lost": (50, 100)}, "lost frames", "warning", "2 of 240"),
        ({"frozen": range(100, 160)}, "frozen frames", "failed", "60 of 240"),
        ({"repeated": range(100, 160)}, "frozen frames", "failed", "60 of 240"),
        ({"clipped_share": 0.02}, "clipping", "failed", "2 % of"),
        ({"clipped_share": None}, "clipping", "unknown", "no raw ADC samples"),
        ({"jitter_deg": 20}, "phase noise", "failed", "degrees"),
        ({"jitter_deg": 5}, "phase noise", "warning", "degrees"),
        ({"snr_db": 6}, "person", "failed", "at 1.20 m"),
        ({"snr_db": 15}, "person", "warning", "at 1.20 m"),
        ({"snr_db": -100}, "person", "failed", "no echo moves"),
    ],
)
def test_a_fault_shows_in_its_own_item_and_fails_no_other(faults, item, verdict, detail):
    findings = check(**faults)
    finding = findings.pop(item)
    assert finding.verdict == verdict
    assert detail in finding.detail
    assert finding.remedy or verdict == "unknown"
    assert [other for other in findings.values() if other.verdict == "failed"] == []


def test_a_board_that_is_always_frozen_shows_nothing_of_the_room():
    findings = check(frozen=range(1, 999))
    assert [findings[item].verdict for item in ("frozen frames", "phase noise", "person")] == ["failed"] + [
        "unknown"
    ] * 2


def test_a_firmware_without_phase_passes_nothing_that_needs_echoes():
    findings = check(has_phase=False)
    assert findings["firmware"].verdict == "warning"
    assert [finding.verdict for finding in findings.values()][-4:] == ["unknown"] * 4


@pytest.mark.parametrize(
    ("error", "failed"),
    [
        (rv.LinkError("Press reset."), ["link"]),
        (rv.SettingsError("Press reset."), ["link", "profile"]),
        (IndexError("Press reset."), ["link"]),
    ],
)
def test_a_board_that_does_not_start_passes_nothing(error, failed):
    findings = check(error=error)
    assert "Press reset." in findings["link"].remedy
    assert [item for item, finding in findings.items() if finding.verdict != "unknown"] == failed


@pytest.mark.parametrize(("scene", "code", "person"), [("still", 0, "ok"), ("empty", 1, "failed")])
def test_a_file_is_checked_for_what_it_can_show(run_cli, tmp_path, scene, code, person):
    rv.save(rv.simulate("iwr6843", scene, duration_s=15, snr_db=30).recording, tmp_path / "a.nc")
    done = run_cli("live", "replay", tmp_path / "a.nc", "--check", "--jsonl")
    verdicts = {row["item"]: row["verdict"] for row in map(json.loads, done.out.splitlines())}
    assert (done.code, verdicts["person"]) == (code, person)
    assert {verdicts[item] for item in ("firmware", "profile", "frame rate", "clipping")} == {"unknown"}


def test_flags_that_do_not_fit_are_refused_before_any_port_is_opened(run_cli, tmp_path):
    (tmp_path / "a.zip").write_text("mine")
    x4 = "live", "x4m03", "--port", tmp_path / "none"
    assert "Add --check" in run_cli(*x4, "--bug-report", tmp_path / "b.zip").err
    assert "no use for --record" in run_cli(*x4, "--check", "--record", tmp_path / "b.rvrec").err
    assert "never replaces" in run_cli(*x4, "--check", "--bug-report", tmp_path / "a.zip").err
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]
