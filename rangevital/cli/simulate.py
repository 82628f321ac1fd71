"""`rangevital simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from rangevital.cli import options
from rangevital.cli.terminal import progress_bar, show


def simulate(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="The file to write: .npz, .nc, or with no ending the radar's own format."),
    ],
    radar: Annotated[str, typer.Option(help="x4m03, distance2go, iwr6843, imec or cw.")] = "iwr6843",
    scene: Annotated[
        str, typer.Option(help="A scene such as still or sway, parts joined as in leaning+fan+gaps, or random.")
    ] = "sway",
    duration: Annotated[float, typer.Option(metavar="S", help="Seconds.")] = 120.0,
    seed: options.Seed = 0,
    breathing: options.Breathing = None,
    heart: options.Heart = None,
    range_m: options.Range = None,
    snr: Annotated[float | None, typer.Option(metavar="DB", help="The chest's echo over the noise.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files of the same name.")] = False,
) -> None:
    """Write a simulated recording, with its true breath and beat times."""
    import numpy as np

    from rangevital import schema, simulation
    from rangevital.simulation.files import write_simulation

    made = simulation.simulate(
        radar,
        scene,
        duration_s=duration,
        seed=seed,
        breathing_bpm=breathing,
        heart_bpm=heart,
        range_m=range_m,
        snr_db=snr,
    )
    with progress_bar(output.name) as progress:
        paths = write_simulation(made, output, progress, overwrite=overwrite)
    show(f"{duration:g} s of the scene {scene}, seen by {radar}")
    if made.description:
        show(f"  {made.description}")
    for vital in schema.RATES:
        if np.isfinite(rate_bpm := made.truth.mean_bpm(vital, np.zeros(1), np.array([duration]))[0]):
            show(f"  true {vital} rate: {rate_bpm:.1f} {schema.RATE_UNITS[vital]}")
    show(f"  wrote {', '.join(map(str, paths))}")
