import numpy as np
import pytest

from rangevital.evaluation.movement_limits import TI_PROFILES, measure, measure_raw, score, simulate_lean
from rangevital_drivers.ti.config import load_config


def test_doppler_keeps_the_pulse_of_a_person_who_leans_at_60_mm_s():
    made = simulate_lean("iwr6843", seed=7, speed_mm_s=60)
    assert np.abs(np.gradient(made.truth.trunk_m, made.truth.time_s)).max() == pytest.approx(0.06)
    assert score([measure_raw(made)])["heart"].hit > 80
    assert score([measure_raw(made, use_doppler=False)])["heart"].hit < 50


def test_the_simulated_profile_is_the_shipped_one():
    radar, shipped = TI_PROFILES["isk"], load_config("isk").settings
    assert radar.frame_shape() == (shipped.shape.receivers * len(shipped.transmitters), shipped.chip_cells)
    assert (radar.frame_rate_hz, radar.carrier_hz, radar.bandwidth_hz, radar.cell_m) == pytest.approx(
        (shipped.frame_rate_hz, shipped.carrier_hz, shipped.bandwidth_hz, shipped.chip_cell_m), rel=1e-3
    )


def test_a_cw_radar_gives_no_heart_rate_while_the_parts_of_a_rocking_body_interfere():
    made = simulate_lean("cw", seed=100, speed_mm_s=60)
    assert np.isnan(measure(made.recording, made.truth)["heart"][0]).all()
