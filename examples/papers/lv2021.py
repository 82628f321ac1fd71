"""Lv et al. (2021), Figures 4, 5, 8, 15 and 16: chord approximation against DACM at 24 GHz. Saves lv2021.png."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import io, ndimage, signal

import rangevital as rv

RATE_HZ, CARRIER_HZ, WAVELENGTH_M = 90, 24e9, 0.0125
TIME_S = np.arange(10 * RATE_HZ) / RATE_HZ
PAPER_ANGLES = {0: ("about 0", "about 0"), 30: (32.3, 20.6), 60: (58.2, 30.7), 90: ("about 90", "about 0")}


def echo(rng, amplitude_m, frequency_hz, snr_db, chord_deg, wander=0.0):
    """Eqs. (1) and (2) on the unit circle, whose centre walks `wander` radii in a curve."""
    motion_m = amplitude_m * np.sin(2 * np.pi * frequency_hz * TIME_S + rng.uniform(0, 2 * np.pi))
    centre = wander * TIME_S / TIME_S[-1] * np.exp(1j * (rng.uniform(0, 2 * np.pi) + 0.2 * TIME_S))
    noise = rng.normal(0, np.sqrt(10 ** (-snr_db / 10) / 2), (len(TIME_S), 2)) @ [1, 1j]
    return centre + np.exp(1j * (np.radians(chord_deg - 90) + 4 * np.pi * motion_m / WAVELENGTH_M)) + noise, motion_m


def smooth(samples):
    return ndimage.uniform_filter1d(samples, 20, mode="nearest")  # the paper's moving average


def fitted_centre(iq):
    centre = rv.dsp.fit_circle_geometric(iq).centre
    return iq.mean() if np.isnan(centre) else centre


def demodulate(iq, speed_m_s, rate_hz=RATE_HZ, carrier_hz=CARRIER_HZ):
    longest_s = rv.dsp.chord_segment_s(carrier_hz=carrier_hz, speed_m_s=speed_m_s)[1]
    chord = {"frame_rate_hz": rate_hz, "segment_s": 2 / 3 * longest_s}
    return {
        "chord": rv.dsp.chord_demodulation(iq, **chord),
        "chord, as printed": rv.dsp.chord_demodulation(iq, printed=True, **chord),
        "DACM, fitted centre": smooth(rv.dsp.dacm(iq - fitted_centre(iq))),
        "DACM, true first centre": smooth(rv.dsp.dacm(iq)),
        "DACM, I/Q smoothed": rv.dsp.dacm(smooth(iq) - fitted_centre(smooth(iq))),
    }


def peak_hz(wave, rate_hz=RATE_HZ, band_hz=(0.5, 3.0)):
    frequency_hz, power = signal.periodogram(wave, rate_hz, "hann", nfft=200 * rate_hz, detrend="linear")
    return frequency_hz[(power * ((frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1]))).argmax()]


def experiment(title, panel, amplitude_m, frequency_hz, snr_db, wander=0.0):
    """Print how often each method finds the frequency in 100 trials, and its errors, and draw the last trial."""
    rng, rows = np.random.default_rng(2021), {}
    for trial in range(100):
        iq, motion_m = echo(rng, amplitude_m, frequency_hz, snr_db, 30 * (trial % 4), wander)
        waves = demodulate(iq, speed_m_s=4 * amplitude_m * frequency_hz)
        for name, wave in waves.items():
            # The methods give no scale, so each wave is scaled to the true one before they are compared.
            shape = rv.dsp.band_pass(wave, 0.4, 45, frame_rate_hz=RATE_HZ, order=2)
            waves[name] = shape = shape * np.sign(shape @ motion_m) * motion_m.std() / shape.std()
            rows.setdefault(name, []).append((abs(peak_hz(wave) - frequency_hz), 1e6 * (shape - motion_m).std()))
    print(f"\n{title:52}{'found in 100':>13}{'median error, Hz':>18}{'RMS, um':>9}")
    for name, errors in rows.items():
        error_hz, error_um = np.transpose(errors)
        print(f"{name:52}{np.sum(error_hz < 0.05):13}{np.median(error_hz):18.3f}{np.median(error_um):9.0f}")
    panel.plot(TIME_S, 1e3 * motion_m, color="0.75", linewidth=3, label="true")
    for name in ("DACM, fitted centre", "chord"):
        panel.plot(TIME_S, 1e3 * waves[name], linewidth=1, label=name)
    panel.set(title=title.partition(":")[0], xlabel="s", ylabel="mm", xlim=(2, 8), ymargin=0.4)
    panel.legend(fontsize=8, ncols=2, loc="upper center")


def line_angles(axes):
    print(f"\nThe line's angle at 3 dB: ours (the paper's)\n{'true':>5}{'PCA':>8}{'':12}{'least squares':>14}")
    rng = np.random.default_rng(2021)
    for panel, (true_deg, paper) in zip(axes, PAPER_ANGLES.items(), strict=True):
        iq, _ = echo(rng, 1e-3, 1.3, 3, true_deg)
        panel.plot(iq.real, iq.imag, ".", markersize=2, color="0.6")
        angles_deg = []
        for line, colour in (("pca", "tab:blue"), ("least-squares", "tab:green")):
            angle_rad = rv.dsp.line_angle_rad(iq, line=line)
            angles_deg.append((np.degrees(angle_rad) + 45) % 180 - 45)
            ends = iq.mean() + np.array([-2, 2]) * np.exp(1j * angle_rad)
            panel.plot(ends.real, ends.imag, color=colour, label=line)
        print(f"{true_deg:5}{angles_deg[0]:8.1f}{f' ({paper[0]})':12}{angles_deg[1]:14.1f} ({paper[1]})")
        panel.set(title=f"Chord at {true_deg}°, 3 dB", xlabel="I", ylabel="Q", aspect="equal")
    axes[0].legend(fontsize=8)


def error_curve(panel):
    print(f"\nEq. (18) at 70 Hz{'formula %':>12}{'measured %':>12}")
    rates_hz = np.arange(10, 101)
    for speed_mm_s in (1, 2.5, 5, 10):
        error = 100 * rv.dsp.chord_error(speed_mm_s / 1000, carrier_hz=CARRIER_HZ, frame_rate_hz=rates_hz)
        panel.semilogy(rates_hz, error, label=f"{speed_mm_s:g} mm/s")
        angle_rad = 4 * np.pi * speed_mm_s / 1000 * np.arange(700) / 70 / WAVELENGTH_M
        path = rv.dsp.chord_demodulation(np.exp(1j * angle_rad), frame_rate_hz=70, segment_s=0.1, smooth_s=0)
        print(f"{speed_mm_s:12g} mm/s{error[rates_hz == 70][0]:12.4f}{100 * (1 - path[-1] / angle_rad[-1]):12.4f}")
    panel.set(title="Error of a chord, Eq. (18)", xlabel="frames a second", ylabel="%")
    panel.legend(fontsize=8)


def print_real(folder):
    """There is no reference, so each method is compared with the projection on the arc's long axis."""
    iq = np.concatenate([io.loadmat(file)["sinal"][:-1, 0] for file in sorted(folder.glob("seg_*.mat"))])
    agree = {}
    for window in iq.reshape(-1, 3000):
        linear_hz = peak_hz(rv.dsp.linear_demodulation(window), 100, (0.1, 0.7))
        for name, wave in demodulate(window, 0.005, 100, 5.8e9).items():
            agree.setdefault(name, []).append(abs(peak_hz(wave, 100, (0.1, 0.7)) - linear_hz) < 1 / 60)
    print("\nReal breathing at 5.8 GHz, from Aveiro: windows within 1 breath/min of linear demodulation")
    del agree["DACM, true first centre"]  # It is not known.
    for name in agree:
        print(f"{name:24}{sum(agree[name]):3} of {len(agree[name])}")


def main():
    figure, axes = plt.subplots(2, 4, figsize=(15, 6.5), layout="constrained")
    experiment("Heartbeat at 3 dB: 1 mm, 1.3 Hz", axes[1, 0], 1e-3, 1.3, 3)
    line_angles(axes[0])
    error_curve(axes[1, 3])
    # The paper gives no noise level for these two. At 20 dB the noise is as large as the pendulum's arc.
    experiment("Pendulum: 0.1 mm, 1.33 Hz, 20 dB, wandering centre", axes[1, 1], 0.1e-3, 1.33, 20, wander=0.5)
    experiment("Actuator: 0.2 mm, 0.8 Hz, 20 dB, wandering centre", axes[1, 2], 0.2e-3, 0.8, 20, wander=0.5)
    if folder := os.environ.get("RANGEVITAL_RECORDINGS"):
        print_real(Path(folder, "cw", "aveiro-usrp-5g8"))
    figure.savefig("lv2021.png", dpi=72)


if __name__ == "__main__":
    main()
