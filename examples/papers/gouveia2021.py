"""Gouveia et al. (2021), Tables 2 to 4 and Figures 11, 14 and 17: failures and stability of arc fits.

Saves gouveia2021.png.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import interpolate, io, signal

import rangevital as rv

RATE_HZ, WAVELENGTH_M = 100, 0.0517
FITS = {
    "Kasa": {"fit": "kasa"},
    "LM": {"fit": "levenberg-marquardt"},
    "Taubin": {"fit": "taubin"},
    "OC, 200 points": {"candidates": 200},
    "OC, 20 points": {"candidates": 20},
}
PAPER = {  # σ(Δ_C), failed %, critical %; for each of FITS, then for OC after smoothing
    "strong": [(1e-3, 4.2, 1.9), (0.077, 0, 0.2), (0.047, 0.7, 0.47), (1e-3, 0, 0), (1e-3, 0, 0), (7e-5, 0, 0)],
    "drifting": [(4e-3, 4.7, 3.12), (4.1e4, 0, 0.41), (0.075, 0.2, 0.83), (7e-3, 0, 0), (7e-3, 0, 0.2), (3e-4, 0, 0)],
    "weak": [
        (1e-3, 64.6, 9.3),
        (2.3e3, 16.5, 4.7),
        (0.055, 26.1, 5.4),
        (3e-3, 0, 0.2),
        (3e-3, 0, 0.2),
        (2e-4, 5.76, 6.17),
    ],
}


def simulated_case(case):
    """25 minutes at 5.8 GHz. The echo's size and the noise are about those of the group's public recordings."""
    rng = np.random.default_rng(list(PAPER).index(case))
    truth = rv.simulate("cw", "still", duration_s=1500, breathing_bpm=15).truth
    depth_m = 1.5e-3 if case == "weak" else 5e-3
    toward_m = truth.breathing_m * depth_m / np.quantile(truth.breathing_m, 0.95) + truth.heart_m + truth.trunk_m
    time_s = np.arange(len(toward_m)) / RATE_HZ
    wander = interpolate.PchipInterpolator(np.linspace(0, 1500, 11), rng.normal(size=(11, 2)))(time_s) @ [1, 1j]
    noise = signal.lfilter([0.6], [1, -0.8], rng.normal(0, 1.1e-4, (len(time_s), 2)) @ [1, 1j])
    offset = 2e-3 + 1e-3j + (0 if case == "strong" else 3e-3) * wander
    return offset + 3e-3 * np.exp(4j * np.pi * toward_m / WAVELENGTH_M) + noise


def measures(stretches, centres, samples):
    """Failed and critical windows in per cent. The thresholds are in spreads of the cloud, to suit any receiver."""
    pairs = zip(stretches, np.broadcast_to(centres, len(stretches)), strict=True)
    clearance = np.array([rv.dsp.centre_clearance(samples[frames], centre) for frames, centre in pairs])
    return 100 * np.mean(clearance < 0.6), 100 * np.mean((clearance >= 0.6) & (clearance < 1.2))


def report(name, iq, axes):
    tracks = {fit: rv.dsp.track_offset(iq, frame_rate_hz=RATE_HZ, **values) for fit, values in FITS.items()}
    rows = {
        fit: (rv.dsp.centre_stability(t.centres), *measures(t.stretches, t.centres, iq)) for fit, t in tracks.items()
    }
    oc = tracks["OC, 200 points"]
    rows["OC, smoothed"] = rv.dsp.centre_stability(oc.smoothed), *measures(oc.stretches, 0, iq - oc.offset)
    print(f"\n{name}, {len(oc.stretches)} windows" + ": ours (the paper's)" * (name in PAPER))
    print(f"{'':16}{'stability':>10}{'':10}{'failed %':>10}{'':10}{'critical %':>10}")
    for number, (fit, ours) in enumerate(rows.items()):
        papers = [f" ({value:g})" for value in PAPER[name][number]] if name in PAPER else [""] * 3
        cells = f"{ours[0]:.2g}", f"{ours[1]:.1f}", f"{ours[2]:.1f}"
        print(f"{fit:16}" + "".join(f"{cell:>10}{paper:10}" for cell, paper in zip(cells, papers, strict=True)))

    done = rv.dsp.clear_origin(rv.dsp.rotate_arc(iq - oc.offset, frame_rate_hz=RATE_HZ))
    middle = len(oc.stretches) // 3
    for panel, points, title in zip(
        axes, (iq, iq[oc.stretches[middle]], done), (name, "one window", "after the algorithm"), strict=True
    ):
        panel.plot(1e3 * points.real, 1e3 * points.imag, linewidth=0.3, color="0.4")
        panel.set(title=title, xlabel="I × 1000", ylabel="Q × 1000")
        panel.set_aspect("equal", adjustable="datalim")
    for (fit, track), marker in zip(list(tracks.items())[:4], "s+xo", strict=True):
        centre = track.centres[middle]
        near = abs(centre - iq[oc.stretches[middle]].mean()) < 0.02
        shown = np.array([1e3 * centre] * int(near))
        axes[1].plot(shown.real, shown.imag, marker, label=fit + " (far)" * (not near))
    axes[1].legend(fontsize=8)
    axes[2].plot(0, 0, "r+")


def main():
    cases = {case: simulated_case(case) for case in PAPER}
    if folder := os.environ.get("RANGEVITAL_RECORDINGS"):
        files = sorted(Path(folder, "cw", "aveiro-usrp-5g8").glob("seg_*.mat"))
        cases["real, from Aveiro"] = np.concatenate([io.loadmat(file)["sinal"][:-1, 0] for file in files])
    figure, axes = plt.subplots(3, len(cases), figsize=(3.3 * len(cases), 8.5), layout="constrained")
    for (name, iq), column in zip(cases.items(), axes.T, strict=True):
        report(name, iq, column)
    figure.savefig("gouveia2021.png", dpi=75)


if __name__ == "__main__":
    main()
