"""Each job beside a peer, warm, as the best of several runs. `make bench` runs it on one thread and on all cores."""

import contextlib
import importlib.util
import io
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

import captures
import rangevital as rv
from rangevital import dsp
from rangevital.cli.main import main
from rangevital_drivers.ti import decoder
from rangevital_drivers.ti.settings import parse_cfg

RNG = np.random.default_rng(0)


def race(*jobs, runs=3):
    """Return each job's result and its best time. They take turns, so that a busy moment hits all alike."""
    results, best_s = [job() for job in jobs], [np.inf] * len(jobs)
    for _ in range(runs):
        for at, job in enumerate(jobs):
            start_s = time.perf_counter()
            job()
            best_s[at] = min(best_s[at], time.perf_counter() - start_s)
    return results, best_s


def row(work, peer, ours_s, peer_s, *, as_fast=None, the_time=None):
    """The target, if there is one, is to be at least `as_fast` times as fast, or to take at most `the_time` times."""
    if as_fast:
        verdict = f"{peer_s / ours_s:.1f} × as fast | {as_fast:g} × | {judge(peer_s / ours_s >= as_fast)}"
    elif the_time:
        verdict = f"{ours_s / peer_s:.1f} × the time | at most {the_time:g} × | {judge(ours_s / peer_s <= the_time)}"
    else:
        verdict = f"{ours_s / peer_s:.1f} × the time | none |"
    ours_ms, peer_ms = (float(f"{1e3 * seconds:.3g}") for seconds in (ours_s, peer_s))
    print(f"| {work} | {peer} | {ours_ms:g} | {peer_ms:g} | {verdict} |", flush=True)


def judge(is_met):
    return "met" if is_met else "missed"


def skip(work, peer, reason):
    print(f"| {work} | {peer} | | | | | skipped: {reason} |", flush=True)


def mmwcore_range_fft():
    """Return its unpacking and range FFT of one frame, or None if it is not installed."""
    if not importlib.util.find_spec("mmwcore"):
        return None
    from mmwcore.core import ADCComplexLayout, ADCFrameSpec
    from mmwcore.dsp import organize_adc_samples, range_fft

    layout = ADCFrameSpec(64, 4, 256, ADCComplexLayout.GROUP2_I_THEN_Q)
    return lambda block: range_fft(organize_adc_samples(block[0], layout)).data


def raw_capture(folder):
    from mmwave.dataloader import DCA1000
    from mmwave.dsp import range_processing
    from xwr.rsp import iq_from_iiqq
    from xwr.rsp.numpy import AWR1642Boost

    path = captures.dca1000(folder / "capture.bin", 500_000_000 // captures.FRAME_BYTES)
    words = np.fromfile(path, "<i2").reshape(-1, captures.FRAME_BYTES // 2)
    settings = parse_cfg(captures.CFG)
    xwr = AWR1642Boost()
    our_frames = 8 if os.environ.get("OMP_NUM_THREADS") == "1" else 32
    sides = {  # each with the number of frames at a time that suits it best
        "ours": (our_frames, lambda block: decoder.range_profiles(block, settings, average_loops=False)),
        "openradar": (1, lambda block: range_processing(DCA1000.organize(block[0], 64, 4, 256))),
        "xwr": (1, lambda block: xwr.fft(iq_from_iiqq(block.reshape(64, 4, 512), sample_swap=True), axes=(2,))),
    }
    if mmwcore := mmwcore_range_fft():
        sides["mmwcore"] = (1, mmwcore)

    def every_chirp(frames, transform):
        for first in range(0, len(words), frames):
            last = transform(words[first : first + frames])
        return last.reshape(-1, 256)[-256:].copy()

    (ours, *others), times_s = race(*(partial(every_chirp, *side) for side in sides.values()), runs=5)
    for other in others:  # The peers use no window. Ours is a Hann window, which is a sum of three bins.
        hann = (other - (np.roll(other, 1, 1) + np.roll(other, -1, 1)) / 2) / 256
        np.testing.assert_allclose(ours, hann.conj() * (-1) ** np.arange(256), atol=0.02)
    best_s = dict(zip(sides, times_s, strict=True))
    work = "unpacking and range FFT, 500 MB"
    faster = min("openradar", "xwr", key=best_s.get)
    row(work, f"`{faster}`, the faster in Python", best_s["ours"], best_s[faster], as_fast=4)
    if mmwcore:
        row(work, "`mmwcore`", best_s["ours"], best_s["mmwcore"], as_fast=4)
    else:
        skip(work, "`mmwcore`", "it needs Python 3.12 on x86-64; delete .venv/peers and set PYTHON_312 to one")

    (iq, _), times_s = race(lambda: rv.open_recording(path).iq.values, lambda: np.fromfile(path, "<i2").size)
    np.testing.assert_allclose(iq[-1], ours.reshape(32, 8, 256).mean(axis=0), atol=0.02)
    row("that file to the loaded `iq`", "`numpy.fromfile`", *times_s, the_time=3)


def long_frames(folder):
    """The same bytes, but with the chirps spread over 36 ms, so that each cell's Doppler is searched for."""
    path = captures.dca1000(folder / "long.bin", 500_000_000 // captures.FRAME_BYTES, captures.LONG_FRAME_CFG)
    assert decoder.has_long_frames(parse_cfg(captures.LONG_FRAME_CFG))
    _, times_s = race(lambda: rv.open_recording(path).iq.values.size, lambda: np.fromfile(path, "<i2").size)
    row("a capture with long frames to the loaded `iq`", "`numpy.fromfile`", *times_s)


def start_up(folder):
    """Whole commands, each in a new process. Python's bytecode is cached, as it is after installing."""
    path = Path(os.environ.get("RANGEVITAL_RECORDINGS", ""), "uwb/x4-rf-belt/radar.mat")
    name = "the public X4 file"
    if not path.exists():
        path = folder / "x4.nc"
        name = "a simulated X4 file (RANGEVITAL_RECORDINGS has none)"
        rv.save(rv.simulate("x4m03", "still", duration_s=120).recording, path)

    def python(*arguments, cache=None):
        """Without a `cache` of compiled code, it gets an empty one."""
        environment = os.environ | {"NUMBA_CACHE_DIR": cache or tempfile.mkdtemp(dir=folder)}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)

    process = partial(python, "-m", "rangevital", "process", path, "--out-dir", folder / "start")
    _, (warm_s, cold_s, peer_s) = race(
        partial(process, cache=str(folder / "kept")), process, partial(python, "-c", "import scipy.signal")
    )
    row(f"`process` on {name}, as a whole command", "`import scipy.signal`", warm_s, peer_s, the_time=4)
    row("the same, with an empty cache of compiled code", "`import scipy.signal`", cold_s, peer_s, the_time=12)


def plain_recipe(iq, rate_hz):
    rates_bpm = []
    for first in range(0, len(iq) - round(30 * rate_hz) + 1, round(rate_hz)):
        cells = iq[first : first + round(30 * rate_hz)].reshape(round(30 * rate_hz), -1)
        echo = cells[:, cells.var(axis=0).argmax()]
        phase = np.unwrap(np.angle(echo - echo.mean()))
        for band_hz in ((0.1, 0.67), (0.8, 3)):
            wave = signal.sosfiltfilt(signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos"), phase)
            frequency_hz, power = signal.periodogram(wave, rate_hz, "hann", 8 * len(wave))
            rates_bpm.append(60 * frequency_hz[power.argmax()])
    return np.reshape(rates_bpm, (-1, 2))


def windows(folder):
    """Most windows of a still person are left out. None are of one who fidgets, which shows the other extreme."""
    for radar, scene, target in (("iwr6843", "still", 1), ("x4m03", "still", 1), ("iwr6843", "fidget", None)):
        recording = rv.simulate(radar, scene, duration_s=130, breathing_bpm=15).recording.load()
        plain = partial(plain_recipe, recording.iq.values, recording.frame_rate_hz)
        (vitals, rates_bpm), times_s = race(partial(rv.process, recording), plain, runs=5)
        assert radar != "iwr6843" or np.median(np.abs(vitals.breathing_bpm[:, 0] - rates_bpm[:, 0])) < 1
        row_times_s = np.divide(times_s, len(rates_bpm))
        row(f"`auto`, each row of `{radar}`, `{scene}`", "the plain recipe", *row_times_s, the_time=target)


def music(folder):
    import spectrum

    samples = np.exp(2j * np.pi * np.outer(np.arange(300), [0.10, 0.12])).sum(axis=1) + RNG.normal(0, 0.1, 300)
    ours = partial(dsp.music_spectrum, samples, grid := np.fft.fftfreq(4096), frame_rate_hz=1, order=2, length=100)

    def peer():
        (estimate := spectrum.pmusic(samples, 100, NSIG=2, NFFT=4096))()
        return estimate.psd

    spectra, times_s = race(ours, peer, runs=7)
    peaks = (signal.find_peaks(each)[0] for each in spectra)
    lines = [np.sort(grid[found[np.argsort(each[found])[-2:]]]) for each, found in zip(spectra, peaks, strict=True)]
    np.testing.assert_allclose(*lines, atol=1e-3)
    row("MUSIC: 300 samples, order 2, 4096 points", "`spectrum`", *times_s, as_fast=20)


def arcs(rows, count, length_rad):
    return 3 + np.exp(1j * RNG.uniform(0, length_rad, (rows, count))) + RNG.normal(0, 0.02, (rows, count, 2)) @ [1, 1j]


def circles(folder):
    import circle_fit

    points = (iq := arcs(200, 600, 3)).view(float).reshape(200, 600, 2)
    for name, fit in (("algebraic", circle_fit.taubinSVD), ("geometric", circle_fit.standardLSQ)):
        ours = partial(dsp.fit_circles, iq, geometric=name == "geometric")
        ((centres, _), others), times_s = race(ours, lambda fit=fit: np.array([fit(each) for each in points]))
        np.testing.assert_allclose(centres, others[:, :2] @ [1, 1j], atol=1e-4)
        row(f"{name} fits of 200 windows", "`circle-fit`", *times_s, as_fast=10)


def optimized_cost(folder):
    def direct(iq):
        middle = complex(np.median(iq.real), np.median(iq.imag))
        ring = middle + 3.5 * np.median(np.abs(iq - middle)) * np.exp(2j * np.pi * np.arange(200) / 200)
        distance = np.abs(iq - ring[:, np.newaxis])
        return ring[np.mean((distance - np.median(distance, axis=1, keepdims=True)) ** 2, axis=1).argmin()]

    iq = arcs(1, 1000, 0.6)[0]
    (ours, other), times_s = race(partial(dsp.fit_arc_centre, iq), partial(direct, iq), runs=30)
    assert abs(ours.centre - other) < 1e-9
    row("OC fit, 200 candidates on 1000 samples", "direct NumPy", *times_s, as_fast=3)


def mixing(folder):
    time_s = np.arange(6_000_000) / 1e5
    samples = (1 + np.exp(2j * np.pi * 1e4 * time_s + 0.5j * np.sin(time_s))).astype(np.complex64)
    ours = partial(dsp.mix_down, samples, sample_rate_hz=1e5, tone_hz=1e4, factor=1000)
    (ours, other), times_s = race(
        ours, lambda: signal.resample_poly(samples * np.exp(-2j * np.pi * 1e4 * time_s), 1, 1000), runs=2
    )
    np.testing.assert_allclose(ours[20:-20], other[20:-20], atol=5e-3)
    row("a minute of 100 kS/s down to 100 Hz", "NumPy and `resample_poly`", *times_s, as_fast=3)


def study(folder):
    """Twice each, in turn. The workers' own start-up is part of the time."""
    for seed in range(100):
        rv.save(rv.simulate("x4m03", "sway", duration_s=60, seed=seed % 10).recording, folder / f"study/{seed}.nc")

    def time_s(jobs, files="study"):
        start_s = time.perf_counter()
        with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
            main(["process", str(folder / files), "--jobs", jobs, "--out-dir", str(folder / jobs)])
        return time.perf_counter() - start_s

    time_s("1", "study/0.nc")
    best_s = np.min([(time_s("2"), time_s("1")) for _ in range(2)], axis=0)
    assert all(
        (folder / f"1/{seed}.csv").read_bytes() == (folder / f"2/{seed}.csv").read_bytes() for seed in range(100)
    )
    row("100 files with `--jobs 2`", "`--jobs 1`", *best_s, as_fast=1.7)


ROWS = {
    job.__name__: job
    for job in (raw_capture, long_frames, start_up, windows, music, circles, optimized_cost, mixing, study)
}

if __name__ == "__main__":
    print("| work | beside | ours, ms | peer, ms | ratio | target | |\n|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or ROWS:
            ROWS[name](Path(scratch))
