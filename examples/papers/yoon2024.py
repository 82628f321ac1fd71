"""Yoon et al. (2024), Table 2 and Figure 10: rate errors under motion, and MUSIC's resolution.

Needs `pip install "rangevital[examples]"` for EMD and VMD. Saves yoon2024.png.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PyEMD import EMD
from scipy import io, signal
from vmdpy import VMD

import rangevital as rv

BANDS_HZ = {"breathing": (10 / 60, 30 / 60), "heart": (55 / 60, 100 / 60)}
WINDOWS = {"window_s": 40, "step_s": 15, "breathing_band_bpm": (10, 30), "heart_band_bpm": (55, 100)}
ALWAYS_A_RATE = {"locate.min_presence": 0, "pause.min_power_ratio": 0, "tracking.min_confidence": 0}
WORKING_ECHO = {"align.printed": False, "pca.printed": False, "dc.method": "auto"}
WORKING_REST = {"mocom1.printed": False, "mocom2.printed": False, "mepa.printed": False}
PIPELINES = {
    "yoon2024, as printed": ("yoon2024", {}),
    "+ working echo": ("yoon2024", WORKING_ECHO),
    "+ working MOCOM, MEPA": ("yoon2024", WORKING_ECHO | WORKING_REST),
    "mocom-music": ("mocom-music", {"tracking.enabled": False}),
}
PAPER_HZ = {  # X4M03 breathing and heart, Distance2GoL breathing and heart
    "yoon2024, as printed": (0.091, 0.0772, 0.0219, 0.064),
    "Doppler removal alone": (0.2675, 0.2427, 0.028, 0.5084),
    "EMD": (0.1315, 0.2203, 0.043, 0.2759),
    "VMD": (0.0298, 0.1898, 0.0273, 0.3319),
}


def peak_hz(waves, rate_hz):
    """The highest Hann FFT peak of each band, in whichever of the waves holds it."""
    frequency_hz, power = signal.periodogram(np.atleast_2d(waves), rate_hz, "hann", nfft=8192)
    power = power.max(axis=0)
    return [frequency_hz[(power * ((frequency_hz >= a) & (frequency_hz <= b))).argmax()] for a, b in BANDS_HZ.values()]


def rival_rates_hz(echo, rate_hz):
    """The rivals all start from the cell of highest variance."""
    phase = rv.dsp.unwrap_phase(echo)
    steady = rv.dsp.remove_doppler(echo, rv.dsp.body_doppler_hz(echo, frame_rate_hz=rate_hz), frame_rate_hz=rate_hz)
    slow = signal.resample_poly(phase, 10, round(rate_hz), padtype="line")  # 10 Hz, so that the modes come quickly
    return {
        "plain recipe": peak_hz(phase, rate_hz),
        "Doppler removal alone": peak_hz([steady.real, steady.imag], rate_hz),
        "EMD": peak_hz(EMD()(slow)[:-1], 10),  # The last mode is the trend.
        "VMD": peak_hz(VMD(slow, alpha=2000, tau=0, K=5, DC=True, init=1, tol=1e-6)[0][1:], 10),
    }


def all_rates_hz(recording):
    """Return the windows' starts, and each method's rates over (window, vital)."""
    rates_hz = {}
    for name, (pipeline, overrides) in PIPELINES.items():
        vitals = rv.process(recording, pipeline=pipeline, overrides=ALWAYS_A_RATE | overrides, **WINDOWS)
        rates_hz[name] = np.hstack([vitals.breathing_bpm, vitals.heart_bpm]) / 60
    echoes = (made["strongest-cell"].echo.values[0] for made in rv.intermediates(recording, pipeline="fft", **WINDOWS))
    rivals = [rival_rates_hz(echo, recording.frame_rate_hz) for echo in echoes]
    return vitals.start_s.values, rates_hz | {name: np.array([row[name] for row in rivals]) for name in rivals[0]}


def simulated_rmse_hz(radar):
    """115 s at 2 m as in the paper, of people who drift, sway or fidget, with rates inside the paper's bands."""
    rng, errors = np.random.default_rng(2024), {}
    for seed, scene in enumerate(["drift", "sway", "fidget"] * 3):
        rates = {"breathing_bpm": rng.uniform(13, 24), "heart_bpm": rng.uniform(62, 92)}
        made = rv.simulate(radar, scene, duration_s=115, seed=seed, range_m=2.0, **rates)
        start_s, rates_hz = all_rates_hz(made.recording.load())
        true_hz = np.transpose([made.truth.mean_bpm(vital, start_s, start_s + 40) for vital in BANDS_HZ]) / 60
        for name, found_hz in rates_hz.items():
            errors.setdefault(name, []).extend(found_hz - true_hz)
    return {name: np.sqrt(np.nanmean(np.square(error), axis=0)) for name, error in errors.items()}


def print_real_x4(folder):
    """One person who sits down before an X4, beside a belt that logs 16.66 values a second and starts 1.8 s late."""
    stored = io.loadmat(folder / "radar.mat", squeeze_me=True)
    mixer = np.exp(-2j * np.pi * 7.29 / 23.328 * np.arange(stored["Data_Matrix"].shape[1]))
    iq = signal.resample_poly(stored["Data_Matrix"] * mixer, 1, 8, axis=1)
    recording = rv.make_recording(iq, frame_rate_hz=stored["actual_fps"], range_m=stored["range_vector"][::8])
    belt = np.loadtxt(folder / "belt.csv", skiprows=1)
    belt_s = 1.8 + np.arange(len(belt)) / 16.66
    start_s, rates_hz = all_rates_hz(recording)
    true_hz = [peak_hz(belt[(belt_s >= start) & (belt_s < start + 40)], 16.66)[0] for start in start_s]
    print(f"\nA real X4 recording against its belt: breathing RMSE in Hz, {len(start_s)} windows")
    for name, found_hz in rates_hz.items():
        print(f"{name:24}{np.sqrt(np.nanmean((found_hz[:, 0] - true_hz) ** 2)):8.3f}")


def draw_steps(axes):
    made = rv.simulate("x4m03", "sway", duration_s=40, range_m=2.0, breathing_bpm=18, heart_bpm=75)
    steps = next(rv.intermediates(made.recording, pipeline="yoon2024", overrides=WORKING_ECHO))
    aligned = np.abs(steps["align"].iq[:, 0])
    axes[0].pcolormesh(aligned.time, aligned.range, aligned.T)
    axes[0].set(title="Aligned profiles (working form)", xlabel="s", ylabel="m")
    for panel, name, title in zip(
        axes[1:4], ["unwrap", "mocom1", "mocom2"], ["Phase", "MOCOM #1", "MOCOM #2"], strict=True
    ):
        panel.plot(steps[name].time, steps[name].phase[0], linewidth=0.8)
        panel.set(title=title, xlabel="s", ylabel="rad")
    for panel, vital in zip(axes[4:6], BANDS_HZ, strict=True):
        spectrum = steps["music-peak"][f"{vital}_spectrum"]
        panel.semilogy(spectrum[f"{vital}_grid_hz"], spectrum)
        panel.axvline(made.truth.mean_bpm(vital, 0, 40) / 60, color="black", linestyle=":", label="true")
        panel.set(title=f"MUSIC: {vital}", xlabel="Hz")
        panel.legend()


def draw_two_tones(panel):
    """Two tones 0.015 Hz apart, where 40 s resolve 0.025 Hz. They are in phase in the middle of the window."""
    time_s, grid_hz = np.arange(-480, 480) / 24, np.arange(1.15, 1.27, 0.0005)
    tones = np.cos(2 * np.pi * 1.2 * time_s) + np.cos(2 * np.pi * 1.215 * time_s)
    tones += np.random.default_rng(0).normal(0, 0.05, len(time_s))
    spectra = {
        "FFT": np.abs(np.exp(-2j * np.pi * np.outer(grid_hz, time_s)) @ tones) ** 2,
        "MUSIC": rv.dsp.music_spectrum(tones, grid_hz, frame_rate_hz=24, order=4, length=480),
    }
    print("\nTones at 1.200 and 1.215 Hz in 40 s. MUSIC has order 4, for two real tones, and no padding.")
    for name, spectrum in spectra.items():
        level_db = 10 * np.log10(spectrum / spectrum.max())
        print(f"{name:6} peaks within 10 dB of the highest: {grid_hz[signal.find_peaks(level_db, -10)[0]].round(4)} Hz")
        panel.plot(grid_hz, level_db, label=name)
    panel.set(title="Tones at 1.200 and 1.215 Hz", xlabel="Hz", ylabel="dB", ylim=(-60, 3))
    panel.legend()


def main():
    ours = [simulated_rmse_hz(radar) for radar in ("x4m03", "distance2go")]
    print("RMSE in Hz under motion: ours (the paper's)")
    print(f"{'':24}{'X4M03 breathing':>18}{'heart':>18}{'D2GoL breathing':>18}{'heart':>18}")
    for name in ours[0]:
        papers = [f" ({value:.3f})" for value in PAPER_HZ.get(name, ())] or [" " * 8] * 4
        cells = zip([*ours[0][name], *ours[1][name]], papers, strict=True)
        print(f"{name:24}" + "".join(f"{value:10.3f}{paper}" for value, paper in cells))
    if folder := os.environ.get("RANGEVITAL_RECORDINGS"):
        print_real_x4(Path(folder, "uwb", "x4-rf-belt"))
    figure, axes = plt.subplot_mosaic("abcd;efgg", figsize=(13, 6), layout="constrained")
    draw_steps([axes[key] for key in "abcdef"])
    draw_two_tones(axes["g"])
    figure.savefig("yoon2024.png", dpi=80)


if __name__ == "__main__":
    main()
