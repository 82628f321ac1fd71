"""The public recordings, against the values that their sources state."""

import re

import numpy as np
import pytest

import rangevital as rv
from rangevital_drivers.infineon.settings import xml_settings
from rangevital_drivers.ti import decoder, packets, side_files
from rangevital_drivers.ti.settings import Shape

NAN = float("nan")
CW_1000, TEK = {"frame_rate_hz": 1000}, {"variables": "CH3,CH4"}
HAWAII = {"variables": "magnitude=Ch 15 (Mag),phase=Ch 15 (Pha)"}

# file: options, then shape, frame rate, first range and carrier
OPENED = {
    "cw/aveiro-usrp-5g8/seg_13.mat": ({"frame_rate_hz": 100}, (6001, 1, 1), 100, NAN, None),
    "cw/empkins-emrad/test_data.h5": ({"frame_rate_hz": 1953.125}, (31232, 1, 1), 1953.125, NAN, None),
    "cw/gatech-scope/tek0002ALL.csv": (TEK, (100_000, 1, 1), 2500, NAN, None),
    "cw/gnuradio-format-synthetic/iq.wav": ({}, (100, 1, 1), 1000, NAN, None),
    "cw/gnuradio-format-synthetic/meta_notag.dat": ({}, (2500, 1, 1), 500, NAN, None),
    "cw/gnuradio-format-synthetic/meta_unclosed.dat": ({}, (3000, 1, 1), 1000, NAN, None),
    "cw/sense2gol-24g/concentratum_data_50frames_1.csv": ({}, (12_800, 1, 1), 1706.5, NAN, None),
    "fmcw/a121-belt/intact/xm125_session_20251211_111745.h5": ({}, (1078, 1, 4), 20.02, 0.4, 60.5e9),
    "fmcw/acconeer-breathing/breathing-sitting.h5": ({}, (773, 1, 21), 20, 0.3, 60.5e9),
    "fmcw/bgt60-npy-format/BGT60TR13C_record_20260603-133806": ({}, (27, 3, 32), 1 / 0.0773, 0, 60.75e9),
    "fmcw/bgt60-npy-format/recording_2022_05_25_18_52_43": ({}, (31, 1, 64), 10, 0, 61e9),
    "fmcw/bgt60-slowtime-radarmimo/br2.csv": ({}, (5000, 1, 1), 50.1, NAN, None),
    "fmcw/radargui-ifrb-sense2gol/data_S2GLP.raw.bin": ({}, (174, 2, 1), 1 / 0.15, NAN, 24.05e9),
    "heart/bgt60-ecg/r2_test_1.npy": ({"frame_rate_hz": 36}, (2160, 1, 1), 36, NAN, None),
    "heart/ti-lab-people/s09_004.npz": ({"frame_rate_hz": 20}, (800, 1, 63), 20, NAN, None),
    "ti/ti-vitals-lab-uart/dataOutputFromEVM.bin": ({}, (248, 1, 19), 20, NAN, None),
    "ti/ti-vitals-lab-uart/dataOutputFromEVM_AN.bin": ({}, (3142, 1, 18), 20, 11 * 0.036, 62.265e9),
    "uwb/novelda-baseband-sample": ({}, (514, 1, 54), 17.050, 0.3343, 7.29e9),
    "uwb/x4-baseband-restless": ({"frame_rate_hz": 17}, (2920, 1, 26), 17, 0.3343, 7.29e9),
    "uwb/x4-datafloat-sample/xethru_recording_meta.dat": ({}, (512, 1, 91), 17.054, NAN, None),
    "uwb/x4-rf-belt/radar.mat": ({}, (3006, 1, 49), 25.0426, 0.495, 7.29e9),
    "uwb/x4-rf-empty/radar_empty.mat": ({"variables": "Data_Matrix_2"}, (338, 1, 141), 25.0426, 0.694, 7.29e9),
    "uwb/x4m200-serial/device_rf_baseline.mcpbin": ({}, (101, 1, 106), 17.057, NAN, 7.29e9),
}
EXPLAINED = {  # what all the other files get, the first match counting
    r"aveiro|emrad|plain|udp_h0|zmq_pub\.|restless|rf_baseline\.rx|heart/.*\.np": "--frame-rate",
    r"udp_h|zmq": "Record with a File Sink",
    r"gatech|hawaii|ECG_data|belt\.csv|_radar\.csv|heart/.*\.csv|_(time|unix)\.txt|raw-data": "--columns",
    r"_radar\.h5": "never closed",
    r"radar_empty": "2 sets of samples",
    r"tjsf|tjpu|oob-uart/.*(bin|dat)$|x4m200": "no phase",
    r"ti/.*\.(cfg|txt|csv|xml|json)$|\.xml$|RadarIfx": "no samples",
    r"test_cmd": "no data packets",
    r"iwr1843": "0 whole frames",
    r"iwrl6432-uart/records": "--axes time,channel,sample",
    r"ti/": "--config",
    r"meta\.json": "no format",
}


@pytest.mark.parametrize("name", OPENED)
def test_a_real_file_has_its_stated_shape_rate_range_and_carrier(recordings, name):
    options, shape, rate_hz, first_m, carrier_hz = OPENED[name]
    with rv.open_recording(recordings / name, **options) as recording:
        assert (recording.iq.shape, recording.attrs.get("carrier_hz")) == (shape, pytest.approx(carrier_hz))
        assert recording.frame_rate_hz == pytest.approx(rate_hz, rel=3e-3)
        np.testing.assert_allclose(recording.range[0], first_m, atol=0.003)


@pytest.mark.slow
def test_every_file_opens_or_gets_its_explanation(recordings):
    for path in sorted(recordings.glob("*/*/**/*")):
        name = path.relative_to(recordings).as_posix()
        if path.is_file() and path.suffix != ".md" and "LICENSE" not in name and not re.search("hawaii.*0.[1-9]", name):
            try:
                rv.open_recording(path).close()
                assert not re.search(r"ECG|belt\.csv|index|\.(cfg|xml|json)$|oob-uart", name)
            except rv.RangevitalError as error:
                expected = next(text for pattern, text in EXPLAINED.items() if re.search(pattern, name))
                assert expected in str(error), name  # noqa: PT017


def rates(path, **options):
    with rv.open_recording(path, **options) as recording:
        return rv.process(recording, step_s=10).isel(person=0).swap_dims(window="start_s")


def test_the_x4_and_its_belt(recordings):
    vitals = rates(recordings / "uwb/x4-rf-belt/radar.mat").sel(start_s=slice(30, 90))
    np.testing.assert_allclose(vitals.breathing_bpm, [14.9, 14.5, 14.3, 14.5, 14.9, 15.9, 16.8], atol=0.5)
    assert float(vitals.range_m.median()) == pytest.approx(1.73, abs=0.06)
    force = np.loadtxt(recordings / "uwb/x4-rf-belt/belt.csv", skiprows=1)
    wave = vitals.breathing_waveform.sel(time=slice(25, 115))
    assert np.corrcoef(wave, np.interp(wave.time, 1.8 + np.arange(2000) / 16.66, force))[0, 1] > 0.7


def test_the_labs_cut_frames(recordings):
    folder = recordings / "ti/ti-vitals-lab-uart"
    path, options = folder / "dataOutputFromEVM_AN.bin", {"config": folder / "profile_VitalSigns_20fps_Front.cfg"}
    assert 3080 < rv.open_recording(path, **options).valid.sum() <= 3092
    assert float(rates(path, **options).breathing_bpm.sel(start_s=slice(75, 120)).median()) == pytest.approx(21, abs=1)


@pytest.mark.parametrize(
    ("pattern", "options", "true_bpm"),
    [
        ("cw/aveiro-usrp-5g8/*.mat", {"frame_rate_hz": 100, "carrier_hz": 5.8e9}, 20.8),
        ("fmcw/acconeer-breathing/*no-presence.h5", {}, 20.7),
        ("cw/gatech-scope/tek0004ALL.csv", TEK, 22.8),
        ("cw/hawaii-28g-paced/0.2500Hz_radar_1*", HAWAII, 15),
        ("cw/empkins-emrad/data_sync*", {"frame_rate_hz": 1953.125}, 18),
        ("fmcw/bgt60-slowtime-radarmimo/br2.csv", {}, 22.1),
    ],
)
def test_stated_breathing_rates(recordings, pattern, options, true_bpm):
    found = [rates(path, **options).breathing_bpm.median() for path in recordings.glob(pattern)]
    assert np.median(found) == pytest.approx(true_bpm, abs=1)


@pytest.mark.parametrize("radar", ["Data_Matrix_1", "Data_Matrix_2"])
def test_the_empty_room_is_empty(recordings, radar):
    assert rates(recordings / "uwb/x4-rf-empty/radar_empty.mat", variables=radar).breathing_bpm.isnull().all()


@pytest.mark.parametrize("name", ["plain.cf32", "meta_inl.dat", "meta_det.dat", "meta_det.dat.hdr"])
def test_gnu_radios_own_files(recordings, name):
    recording = rv.open_recording(recordings / "cw/gnuradio-format-synthetic" / name, **CW_1000)
    np.testing.assert_array_equal(
        recording.iq[recording.valid.values].values.ravel(), np.arange(2500) * (1 - 1j) - 0.5j
    )
    if "meta" in name:
        assert list(np.flatnonzero(~recording.valid.values)[[0, -1]]) == [1500, 2249]
        assert (recording.start_time, recording.carrier_hz) == ("2023-11-14T22:13:20.250000Z", 5.8e9)


def test_infineons_binary_and_text_agree_and_a_position2go_is_not_mirrored(recordings, tmp_path):
    binary, text = (
        rv.open_recording(recordings / f"fmcw/radargui-ifrb-sense2gol/data_S2GLP.raw.{end}") for end in ("bin", "txt")
    )
    np.testing.assert_allclose(binary.iq, text.iq, atol=1e-6)
    folder = recordings / "fmcw/p2go-format"
    with pytest.raises(rv.FormatError, match="8192 numbers"):  # That recording's chirps are twice as long.
        rv.open_recording(folder / "raw-data.txt", config=folder / "data_P2G_1person_legacy.xml")
    (tmp_path / "a.xml").write_text((folder / "data_P2G_1person.xml").read_text().replace(">128<", ">64<"))
    frame = rv.open_recording(folder / "raw-data.txt", config=tmp_path / "a.xml")
    assert (frame.sizes["channel"], "clipped" in frame.notes, "mirrored" in frame.notes) == (2, True, False)


def test_infineons_settings(recordings):
    old, new = (xml_settings(next(recordings.glob(f"fmcw/{name}/*.xml"))) for name in ("d2go-settings", "d2gol-*"))
    assert [(each.shape.chirps, each.shape.channels, each.shape.samples) for each in (old, new)] == [
        (48, 1, 32),
        (10, 2, 64),
    ]
    assert [(each.start_hz, each.bandwidth_hz, each.frame_period_s) for each in (old, new)] == [
        (24.025e9, 2e8, 0.25),
        (24.025e9, 2e8, 0.1),
    ]


def test_the_network_capture_has_its_stated_samples(recordings):
    stream = packets.open_stream(recordings / "ti/dca-pcap/test_one_frame.pcap", []).stream
    samples = decoder.unpack(stream.items("<i2", 0, 8192), Shape(4, 1, 4, 256, q_first=True)).ravel()
    assert (stream.size, samples[415], samples[4065]) == (16384, -88 + 193j, 223 + 120j)


@pytest.mark.parametrize(
    ("name", "shape", "slope_mhz_us", "rate_hz"),
    [
        ("ar1243_1rx_LogFile.txt", Shape(1, 1, 1, 512, lanes=4), 67.977, 2000),
        ("reconfigured_LogFile.txt", Shape(1, 1, 4, 128, lanes=4), 70.005, 200),
        ("2tx4rx.xml", Shape(128, 2, 4, 640), 65.998, 12.5),
        ("decimal_comma.xml", Shape(128, 1, 4, 256), 64.55, 20),
    ],
)
def test_studios_files(recordings, name, shape, slope_mhz_us, rate_hz):
    settings = side_files.read_settings(recordings / "ti/studio-metadata" / name)
    assert settings.shape == shape
    assert (settings.slope_hz_s / 1e12, settings.frame_rate_hz) == pytest.approx((slope_mhz_us, rate_hz), rel=1e-4)


def test_studios_json_and_the_cards_log(recordings, tmp_path):
    folder = recordings / "ti/studio-metadata"
    with pytest.raises(rv.SettingsError, match="advanced frames"):
        side_files.read_settings(folder / "22xx_monitor.mmwave.json")
    (tmp_path / "a.json").write_text(
        (folder / "22xx_monitor.mmwave.json").read_text().replace("advancedFrame", "singleFrame")
    )
    assert side_files.read_settings(tmp_path / "a.json").shape == Shape(128, 1, 4, 256, lanes=4)
    (tmp_path / "a_Raw_LogFile.csv").write_bytes((folder / "packet_loss_Raw_LogFile.csv").read_bytes())
    assert side_files.card_hints(tmp_path / "a_Raw_0.bin") == (4, False, ((59_841_600, 400 * 1456),))


@pytest.mark.parametrize("cut", [slice(0, -1000), slice(1456, None), slice(2, -7), slice(2000, -50)])
def test_a_real_capture_is_put_in_step_only_if_it_starts_in_a_frame(recordings, tmp_path, cut):
    data = (recordings / "ti/iwr6843-dca-demo/demo.bin").read_bytes()
    cfg = "channelCfg 15 1 0\nprofileCfg 0 60 7 6 57 0 0 60 1 100 4000 0 0 30\nchirpCfg 0 0 0 0 0 0 0 1\n"
    cfg += "frameCfg 0 0 2 0 50 1 0"
    for name, content in {"a.cfg": cfg.encode(), "whole.bin": data, "cut.bin": data[cut]}.items():
        (tmp_path / name).write_bytes(content)
    whole, kept = (rv.open_recording(tmp_path / name).iq.values for name in ("whole.bin", "cut.bin"))
    np.testing.assert_array_equal(kept, whole[bool(cut.start) : -1 if cut.stop else None])
