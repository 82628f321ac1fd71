"""Files that have a plausible wrong reading."""

import built
import numpy as np
import pytest

import rangevital as rv
from rangevital.io.frames import counters_by_arrival
from rangevital.study.inputs import expand


def table(folder, header, rows, **options):
    (folder / "a.csv").write_text("\n".join([header, *rows]))
    with rv.open_recording(folder / "a.csv", **options) as recording:
        return recording.load()


def test_columns_are_numbered_as_in_the_file(folder):
    rows = [f"x,{at}.5,2.5,3.5" for at in range(50)]
    assert table(folder, "label,a,b,c", rows, variables="i=2,q=3", frame_rate_hz=20).iq.values[7, 0, 0] == 7.5 + 2.5j
    with pytest.raises(rv.SettingsError, match="column 1 holds no numbers"):
        table(folder, "label,a,b,c", rows, variables="i=1,q=2", frame_rate_hz=20)


def test_rows_without_values_keep_their_time_and_empty_ones_are_told_of(folder):
    rows = [f"{1 + at % 7}.5,2.5" for at in range(600)]
    recording = table(folder, "I,Q", [*rows[:300], *["#N/A,#N/A"] * 100, *rows[400:]], frame_rate_hz=20)
    assert np.flatnonzero(~recording.valid.values).tolist() == list(range(300, 400))
    assert "passed over: 3" in table(folder, "I,Q", [*rows[:9], *[","] * 3, *rows, ","], frame_rate_hz=20).notes


def test_minutes_and_seconds_are_no_hours_and_a_negative_sample_is_no_time_zone(folder):
    rows = [f"{at // 600:02}:{at % 600 / 10:04.1f},{1 + at % 7},2" for at in range(700)]
    assert table(folder, "time,I,Q", rows).frame_rate_hz == pytest.approx(10)
    rows = [f"2026-01-01T12:00:{at / 10:04.1f} {-1200 - at} 55" for at in range(200)]
    recording = table(folder, "time I Q", rows)
    assert (recording.frame_rate_hz, recording.iq.values[34, 0, 0]) == (pytest.approx(10), -1234 + 55j)


def test_a_late_frame_is_no_loss():
    times_s = np.array([0, 1, 2.6, 3, 4, 7, 8, 9, 10, 11])
    assert counters_by_arrival(times_s, 1).tolist() == [0, 1, 2, 3, 4, 7, 8, 9, 10, 11]


@pytest.mark.parametrize("has_meta", [True, False])
def test_participants_folders_are_not_joined_into_one_recording(folder, has_meta):
    for name in ("p1", "p2"):
        (folder / name).mkdir()
        built.x4_folder(folder / name, "iq")
        if not has_meta:
            (folder / name / "xethru_recording_meta.dat").unlink()
    (folder / "p3").mkdir()
    np.save(folder / "p3/radar.npy", np.zeros(1))
    assert [each.name for each in expand([folder])] == ["p1", "p2", "p3"]
    if not has_meta:
        next((folder / "p2").glob("*.dat")).rename(folder / "p1/xethru_baseband_iq_20260101_130000.dat")
        with pytest.raises(rv.FormatError, match="several recordings"):
            rv.open_recording(folder / "p1", frame_rate_hz=20)


def test_interleaved_receivers_are_refused(folder):
    (folder / "a.bin").write_bytes(built.dca_bytes())
    (folder / "a.cfg").write_text(f"{built.TI_CFG}\nadcbufCfg -1 0 1 0 1")
    with pytest.raises(rv.SettingsError, match="interleaves"):
        rv.open_recording(folder / "a.bin")
