"""`rangevital demo`."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rangevital.cli import options
from rangevital.cli.live import live as run_live
from rangevital.cli.process import process
from rangevital.cli.terminal import progress_bar, show

if TYPE_CHECKING:
    import xarray as xr

    from rangevital.dsp.arrays import Real
    from rangevital.schema import Vital


def demo(
    context: typer.Context,
    out_dir: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path("rangevital-demo"),
    live: Annotated[bool, typer.Option("--live", help="Show the live dashboard, with two simulated people.")] = False,
    duration: Annotated[float, typer.Option(metavar="S", help="How long the live demo lasts.")] = 600.0,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="The dashboard's address.")] = options.LISTEN,
) -> None:
    """Simulate a swaying person as a DCA1000 file, process it, and compare the rates with the truth."""
    if live:
        _show_live(duration, listen, out_dir)
        return
    from rangevital import schema
    from rangevital.io.netcdf import open_vitals
    from rangevital.io.registry import open_recording
    from rangevital.report.overview import save_overview
    from rangevital.simulation import simulate
    from rangevital.simulation.files import write_simulation

    # Its own name, so that running the demo again replaces nobody's recording.
    capture, picture = out_dir / "rangevital-demo.bin", out_dir / "rangevital-demo.png"
    show("Simulating a swaying person 1.5 m from an IWR6843.")
    made = simulate("iwr6843", "sway", duration_s=90, breathing_bpm=15, heart_bpm=72, range_m=1.5)
    with progress_bar(capture.name) as progress:
        write_simulation(made, capture, progress, overwrite=True)
    process(context=context, files=[capture], out_dir=out_dir)
    vitals = open_vitals(capture.with_suffix(".vitals.nc"))
    start_s, end_s = vitals[schema.START].values, vitals[schema.END].values
    true_bpm = {vital: made.truth.mean_bpm(vital, start_s, end_s) for vital in schema.RATES}
    _show_table(vitals, true_bpm)
    with open_recording(capture) as recording:
        save_overview(recording, vitals, true_bpm, picture)
    show(f"\nThe picture is {picture}")


def _show_table(vitals: "xr.Dataset", true_bpm: "dict[Vital, Real]") -> None:
    """Print every tenth window's rates beside the true ones."""
    from rangevital import schema

    show(f"\n{'':11}{'Breathing (breaths/min)':>31}{'Heart (beats/min)':>31}")
    show(f"{'Window':>11}" + f"{'Radar':>12}{'True':>7}{'Confidence':>12}" * 2)
    for window in range(0, vitals.sizes[schema.WINDOW], 10):
        row = vitals.isel({schema.WINDOW: window, schema.PERSON: 0})
        line = f"{row[schema.START]:3.0f} to {row[schema.END]:2.0f} s"
        for vital, (rate, confidence) in schema.RATES.items():
            line += f"{row[rate]:12.1f}{true_bpm[vital][window]:7.1f}{row[confidence]:12.2f}"
        show(line)


def _show_live(duration_s: float, listen: str, out_dir: Path) -> None:
    """A replay needs no virtual port, and so runs on Windows too."""
    from rangevital.io.netcdf import save
    from rangevital.simulation import simulate

    show(f"Simulating two people in front of an IWR6843. The dashboard's Record button saves to {out_dir}.")
    made = simulate("iwr6843", "two", duration_s=duration_s, breathing_bpm=14, heart_bpm=68, range_m=1.2, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        save(made.recording, room := Path(folder) / "room.nc")
        run_live(
            source="replay",
            target=str(room),
            window=20,
            dashboard=True,
            listen=listen,
            record_dir=out_dir,
        )
