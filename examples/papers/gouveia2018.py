"""Gouveia et al. (2018), Tables I and II and Figures 7 and 9: the centre from arcs and from full ellipses.

Saves gouveia2018.png.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import interpolate, io, ndimage

import rangevital as rv

RATE_HZ, WAVELENGTH_M = 100, 0.0517
SAMPLE_RATE_HZ, TONE_HZ = 10_000, 1_000  # A tenth of the real front end's, to keep this small.
GAIN, PHASE_RAD = 1.08, 0.09
PAPER = {  # centres × 1000: from the arcs A to G, and from the movements M1 to M6
    "Table I": (
        [-2.3 - 6.4j, 2 - 9.3j, 5.7 - 28.4j, 4.1 - 3.9j, 1.6 - 3.3j, 0.8 - 2.7j, 0.1 - 9j],
        [-6.3j, -0.3 - 6.2j, -0.4 - 6.4j, -0.3 - 6.6j, 0.2 - 6.5j, -0.2 - 6.1j],
    ),
    "Table II": (
        [5.6 + 3.6j, 6.7 + 3.9j, 6 + 3.2j, 3.8 + 1.2j, 2.5 - 4j, 1.9 + 2.4j, 3 + 1.5j],
        [4.8 + 3.2j, 5.4 + 3.4j, 5.6 + 3.5j, 5.2 + 3.3j, 5 + 3.2j, 4.8 + 3.2j],
    ),
}


def chest_simulator(offset, rng):
    """A plate that swings at 0.4 Hz for 15 s, and is then pushed by 5 cm in 3 s, six times. Returns the raw stream."""
    time_s = np.arange(123 * SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
    knots_s = np.add.outer(18 * np.arange(7), [0, 15]).ravel()
    places_m = np.repeat(np.cumsum([0, *(rng.normal(0.05, 0.005, 6) * [1, 1, -1, 1, -1, -1])]), 2)
    away_m = interpolate.PchipInterpolator(knots_s, places_m)(time_s) + 2.5e-3 * np.cos(2 * np.pi * 0.4 * time_s)
    angle_rad, size = -4 * np.pi * away_m / WAVELENGTH_M, 3e-3 / (1 + away_m) ** 2  # at 1 m
    echo = offset + size * (np.cos(angle_rad) + 1j * GAIN * np.sin(angle_rad + PHASE_RAD))
    return echo * np.exp(2j * np.pi * TONE_HZ * time_s) + rng.normal(0, 6e-4, (len(time_s), 2)) @ [1, 1j]


def slots(mask):
    """The runs of true frames that last at least 2 s."""
    return [run for (run,) in ndimage.find_objects(ndimage.label(mask)[0]) if run.stop - run.start >= 2 * RATE_HZ]


def report(table, axes, rng):
    offset = np.mean(PAPER[table][1]) / 1000
    stream = chest_simulator(offset, rng)
    tone_hz = rv.dsp.find_tone_hz(stream, sample_rate_hz=SAMPLE_RATE_HZ)
    iq = rv.dsp.mix_down(stream, sample_rate_hz=SAMPLE_RATE_HZ, tone_hz=tone_hz, factor=SAMPLE_RATE_HZ // RATE_HZ)
    moving = rv.dsp.detect_movement(iq, frame_rate_hz=RATE_HZ)
    print(f"\n{table}: tone at {tone_hz:g} Hz, {len(slots(moving))} of 6 movements found; centres × 1000")
    axes[0].plot(1e3 * iq.real, 1e3 * iq.imag, color="0.7", linewidth=0.3)
    for name, mask, paper, marker in zip(("arc", "full ellipse"), (~moving, moving), PAPER[table], "xo", strict=True):
        centres = 1e3 * np.array([rv.dsp.fit_ellipse(iq[slot]).centre for slot in slots(mask)])
        missing, centres = np.isnan(centres).sum(), centres[np.isfinite(centres)]
        error = np.sqrt(np.mean(np.abs(centres - 1e3 * offset) ** 2))
        print(f"{name:13} scatter {centres.std():5.2f} (paper {np.std(paper):.2f})  ", end="")
        print(
            f"RMS error {error:5.2f}  lengths {np.abs(centres).round(1)}"
            + f", {missing} fix no ellipse" * bool(missing)
        )
        axes[0].plot(centres.real, centres.imag, marker, label=name)
    shapes = [rv.dsp.fit_ellipse(iq[slot]) for slot in slots(moving)]
    gain, phase_rad = np.mean([(shape.gain, shape.phase_rad) for shape in shapes], axis=0)
    print(f"imbalance     gain {gain:.3f} (true {GAIN}), phase {phase_rad:.3f} rad (true {PHASE_RAD})")
    axes[0].set(title=f"{table}: centres", xlabel="I × 1000", ylabel="Q × 1000", aspect="equal")
    axes[0].legend(fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    for number, slot in enumerate(slots(~moving)):
        by_arc = rv.dsp.calibrate_offset(iq[slot], frame_rate_hz=RATE_HZ, method="arc").iq
        by_movement = rv.dsp.correct_imbalance(iq[slot], shapes[max(number - 1, 0)])
        for panel, centred in zip(axes[1:], (by_arc, by_movement), strict=True):
            motion_mm = 1e3 * rv.dsp.unwrap_phase(centred) * WAVELENGTH_M / (4 * np.pi)
            panel.plot(
                np.arange(len(iq))[slot] / RATE_HZ, motion_mm - motion_mm.mean(), color="tab:blue", linewidth=0.6
            )
    for panel, title in zip(axes[1:], ("Arc method", "Full ellipse"), strict=True):
        panel.set(title=f"{title}; the true swing is ±2.5 mm", xlabel="s", ylabel="mm")


def print_real(folder):
    iq = np.concatenate([io.loadmat(file)["sinal"][:-1, 0] for file in sorted(folder.glob("seg_*.mat"))])
    centres = 1e3 * np.array([rv.dsp.fit_ellipse(slot).centre for slot in iq.reshape(-1, 15 * RATE_HZ)])
    fitted, found = centres[np.isfinite(centres)], len(slots(rv.dsp.detect_movement(iq, frame_rate_hz=RATE_HZ)))
    print(f"\nReal, from Aveiro: {len(fitted)} of {len(centres)} arcs fix an ellipse; scatter {fitted.std():.2f}")
    print(f"Movements that draw a full ellipse: {found}")


def main():
    rng = np.random.default_rng(2018)
    figure, axes = plt.subplots(2, 3, figsize=(14, 6.5), width_ratios=(1, 1.5, 1.5), layout="constrained")
    for table, row in zip(PAPER, axes, strict=True):
        report(table, row, rng)
    if folder := os.environ.get("RANGEVITAL_RECORDINGS"):
        print_real(Path(folder, "cw", "aveiro-usrp-5g8"))
    figure.savefig("gouveia2018.png", dpi=75)


if __name__ == "__main__":
    main()
