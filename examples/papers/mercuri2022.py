"""Mercuri et al. (2022), Tables 2 and 3 and Figures 6 and 8: four DC calibrations. Saves mercuri2022.png."""

import csv
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rangevital as rv

PAPER = {  # breathing MAE and RMSE, heart MAE and RMSE, in breaths/min and beats/min
    "imec": {
        "ac": (2.90, 3.62, 5.46, 6.97),
        "linear": (0.32, 0.70, 1.19, 2.07),
        "algebraic": (0.77, 1.63, 3.36, 5.06),
        "geometric": (0.56, 1.12, 1.41, 2.55),
    },
    "iwr6843": {
        "ac": (0.50, 0.70, 4.87, 6.56),
        "algebraic": (0.21, 0.46, 3.23, 4.04),
        "geometric": (0.22, 0.45, 2.72, 3.65),
    },
}
TITLES = {"imec": "7.3 GHz (Table 2)", "iwr6843": "60 GHz (Table 3)"}


def process(recording, method):
    overrides = {"locate.min_presence": 0, "pause.min_power_ratio": 0}  # The paper always gives a rate.
    overrides |= {"dc.method": method.removesuffix(", Q / I"), "unwrap.printed": method.endswith("Q / I")}
    return rv.process(recording, pipeline="mercuri2022", step_s=10, overrides=overrides)


def subjects(radar):
    """Twelve people who sit at 1.5 m for two minutes, seen through one channel."""
    rng = np.random.default_rng(2022)
    for seed in range(12):
        rates = {"breathing_bpm": rng.uniform(10, 22), "heart_bpm": rng.uniform(55, 95)}
        made = rv.simulate(radar, "still", duration_s=120, seed=seed, range_m=1.5, **rates)
        yield made.recording.isel(channel=[0]).load(), made.truth


def errors_bpm(recording, truth, method):
    vitals = process(recording, method).isel(person=0)
    for vital in ("breathing", "heart"):
        error = vitals[f"{vital}_bpm"].values - truth.mean_bpm(vital, vitals.start_s.values, vitals.end_s.values)
        yield from (np.abs(error).mean(), np.sqrt(np.mean(error**2)))


def print_real_ti(folder):
    """Seventeen people before TI's vital-signs lab, each file with one heart rate that its authors stated."""
    errors = {method: [] for method in PAPER["iwr6843"]}
    with (folder / "index.csv").open(newline="") as index:
        rows = list(csv.DictReader(index))
    for row in rows:
        with np.load(folder / row["file"]) as stored:
            recording = rv.make_recording(stored["iq"] @ [1, 1j], frame_rate_hz=20)
        for method, found in errors.items():
            found.extend(np.abs(process(recording, method).heart_bpm.values[:, 0] - float(row["ref_hr"])))
    print(f"\n{len(rows)} real 60 GHz recordings{'heart MAE':>12}{'median':>10}")
    for method, found in errors.items():
        print(f"{method:26}{np.nanmean(found):12.2f}{np.nanmedian(found):10.2f}")


def draw_planes(axes, radar, recording):
    for panel, method in zip(axes, [None, *PAPER[radar]], strict=False):
        steps = next(rv.intermediates(recording, pipeline="mercuri2022", overrides={"dc.method": method or "none"}))
        echo = steps["dc"].echo.values[0]
        panel.plot(echo.real, echo.imag, linewidth=0.5)
        panel.plot(0, 0, "r+")
        panel.set(title=f"{TITLES[radar].partition(' (')[0]}: {method or 'as recorded'}", xlabel="I", ylabel="Q")
        panel.set_aspect("equal", adjustable="datalim")


def main():
    figure, axes = plt.subplots(2, 5, figsize=(14, 5.6), layout="constrained")
    axes[1, -1].remove()
    for row, (radar, papers) in zip(axes, PAPER.items(), strict=True):
        people = list(subjects(radar))
        print(f"\n{TITLES[radar]}, errors in breaths/min and beats/min: ours (the paper's)")
        print(f"{'':10}{'breathing MAE':>15}{'RMSE':>15}{'heart MAE':>15}{'RMSE':>15}")
        # Eq. (5) prints the arctangent of a ratio, which has two quadrants. It may stand for either kind.
        for method, paper in ({"ac, Q / I": papers["ac"]} | papers).items():
            ours = np.mean([list(errors_bpm(*person, method)) for person in people], axis=0)
            print(f"{method:10}" + "".join(f"{a:8.2f} ({b:.2f})" for a, b in zip(ours, paper, strict=True)))
        draw_planes(row, radar, people[0][0])
    if folder := os.environ.get("RANGEVITAL_RECORDINGS"):
        print_real_ti(Path(folder, "heart", "ti-lab-people"))
    figure.savefig("mercuri2022.png", dpi=75)


if __name__ == "__main__":
    main()
