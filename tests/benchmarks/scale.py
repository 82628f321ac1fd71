"""Time and peak resident memory of whole commands, at the default step. It needs Linux, and 14 GB of disk."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import captures
import rangevital as rv


def measure(*arguments):
    """Return the seconds and the peak megabytes of a command. A small process starts it, whose own peak it inherits."""
    watcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start_s = time.perf_counter()
    peak_kb = subprocess.check_output(
        [sys.executable, "-c", watcher, sys.executable, "-m", "rangevital", *map(str, arguments)]
    )
    return time.perf_counter() - start_s, int(peak_kb) / 1000


def verdict(is_met):
    return "met" if is_met else "missed"


def describe_growth(short, long):
    """Judge the seconds and megabytes of a recording, and of one ten times as long."""
    in_time, in_memory = np.divide(long, short)
    is_met = in_time <= 11 and in_memory <= 1.3
    return f"{in_time:.1f} × the time, {in_memory:.2f} × the memory (at most 11 and 1.3): {verdict(is_met)}"


def tenfold(folder):
    def simulated(radar, ending, seconds):
        measure(
            "simulate", "--radar", radar, "--duration", seconds, "-o", path := folder / f"{radar}{seconds}/a{ending}"
        )
        return path

    makers = {
        "DCA1000": lambda seconds: captures.dca1000(folder / f"{seconds}.bin", 20 * seconds),
        "XeThru": lambda seconds: simulated("x4m03", ".dat", seconds),
        "CW, 100 kS/s": lambda seconds: simulated("cw", ".sigmf-meta", seconds),
    }
    for name, make in makers.items():
        short, long = make(60), make(600)
        _, first, second = (measure("process", path, "--out-dir", folder) for path in (short, short, long))
        growth = describe_growth(first, second)
        print(
            f"| {name}, 1 and 10 minutes | {first[0]:.0f} and {second[0]:.0f} | {first[1]:.0f} and "
            f"{second[1]:.0f} | {growth} |",
            flush=True,
        )
        long.unlink()


def three_commands(name, path, folder, *reading):
    """Convert, process and report. Return the seconds and megabytes of `process`."""
    measured = {}
    for command, *arguments in (
        ("convert", path, "-o", folder / "whole.nc", *reading),
        ("process", folder / "whole.nc", "--out-dir", folder),
        ("report", folder / "whole.vitals.nc", "--recording", folder / "whole.nc"),
    ):
        seconds, megabytes = measured[command] = measure(command, *arguments)
        remark = f"under 1 GB: {verdict(megabytes < 1000)}"
        if command == "report":
            remark += f"; a page of {(folder / 'whole.html').stat().st_size / 1e6:.1f} MB"
        print(f"| {name}, `{command}` | {seconds:.0f} | {megabytes:.0f} | {remark} |", flush=True)
    path.unlink()
    return measured["process"]


def night(folder, minutes=480):
    """Eight hours and a tenth of them, of the same twelve minutes again and again."""
    iq = rv.simulate("iwr6843", "pauses", duration_s=720).recording.iq.values
    iq = np.concatenate([iq, iq[..., :-30:-1]], axis=-1)
    reading = "--frame-rate", 20, "--carrier", 62.495e9, "--axes", "time,channel,range"

    def run(minutes):
        frames = round(minutes * 60 * 20)
        with (folder / "night.npy").open("wb") as file:
            header = {"descr": "<c8", "fortran_order": False, "shape": (frames, 4, 128)}
            np.lib.format.write_array_header_1_0(file, header)
            for first in range(0, frames, len(iq)):
                iq[: frames - first].tofile(file)
        return three_commands(f"{minutes:g} minutes, 4 channels, 128 cells", folder / "night.npy", folder, *reading)

    rv.process(rv.simulate("iwr6843", "pauses", duration_s=120).recording)  # Compiling would flatter the growth.
    growth = describe_growth(run(minutes / 10), run(minutes))
    print(f"| `process`, from the first to the second | | | {growth} |", flush=True)


def large(folder):
    three_commands("10 GB raw", captures.dca1000(folder / "large.bin", 10**10 // captures.FRAME_BYTES), folder)


if __name__ == "__main__":
    print("| input | seconds | peak MB | |\n|---|---|---|---|")
    for job in sys.argv[1:] or ("tenfold", "night", "large"):
        with tempfile.TemporaryDirectory() as scratch:
            globals()[job](Path(scratch))
