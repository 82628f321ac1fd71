import numpy as np

from rangevital.dsp.aliasing import separate_reflectors, steps_toward


def test_the_beat_between_two_reflectors_is_taken_out_of_the_stronger_ones_phase():
    time_s = np.arange(600) / 20
    lean_rad = 150 * np.sin(2 * np.pi * 0.15 * time_s)  # up to 7 rad a frame
    chest = np.outer(np.exp(1j * lean_rad), [0.5, 1.0, 0.5])
    belly = np.outer(np.exp(0.7j * lean_rad), [0.6, 0.5, 0.1])
    profiles = (chest + belly)[:, np.newaxis]
    true_steps_rad = np.diff(lean_rad)

    def error_rad(echoes):
        return np.std(steps_toward(echoes, true_steps_rad, 20)[0] - true_steps_rad)

    assert error_rad(profiles[:, :, 1].T) > 0.3
    assert error_rad(separate_reflectors(profiles)) < 0.1
