"""Time and peak resident memory of whole commands, as recordings grow. It needs Linux, and 14 GB of disk."""

import os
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
        _, first, second = (measure("process", path, "--step", 5, "--out-dir", folder) for path in (short, short, long))
        growth = f"{second[0] / first[0]:.1f} × the time, {second[1] / first[1]:.2f} × the memory"
        print(
            f"| {name}, 1 and 10 minutes | {first[0]:.0f} and {second[0]:.0f} | {first[1]:.0f} and "
            f"{second[1]:.0f} | {growth} |",
            flush=True,
        )
        long.unlink()


def three_commands(name, path, folder, *reading):
    for arguments in (
        ("convert", path, "-o", folder / "whole.nc", *reading),
        ("process", folder / "whole.nc", "--step", os.environ.get("STEP", "20"), "--out-dir", folder),
        ("report", folder / "whole.vitals.nc", "--recording", folder / "whole.nc"),
    ):
        seconds, megabytes = measure(*arguments)
        page = f"a page of {(folder / 'whole.html').stat().st_size / 1e6:.1f} MB" if arguments[0] == "report" else ""
        print(f"| {name}, `{arguments[0]}` | {seconds:.0f} | {megabytes:.0f} | {page} |", flush=True)
    path.unlink()


def night(folder):
    iq = rv.simulate("iwr6843", "pauses", duration_s=600).recording.iq.values
    iq = np.concatenate([iq, iq[..., :-30:-1]], axis=-1)
    with (folder / "night.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c8", "fortran_order": False, "shape": (48 * len(iq), 4, 128)}
        )
        for _ in range(48):
            iq.tofile(file)
    reading = "--frame-rate", 20, "--carrier", 62.495e9, "--axes", "time,channel,range"
    three_commands("8 hours, 4 channels, 128 cells", folder / "night.npy", folder, *reading)


def large(folder):
    three_commands("10 GB raw", captures.dca1000(folder / "large.bin", 10**10 // captures.FRAME_BYTES), folder)


if __name__ == "__main__":
    print("| input | seconds | peak MB | |\n|---|---|---|---|")
    for job in sys.argv[1:] or ("tenfold", "night", "large"):
        with tempfile.TemporaryDirectory() as scratch:
            globals()[job](Path(scratch))
