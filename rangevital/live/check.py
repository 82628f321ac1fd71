"""From an observation to verdicts and remedies. What a source cannot show is unknown, and never passes."""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Complex, Mask, Samples, millimetres_per_radian
from rangevital.live import measurements
from rangevital.live.measurements import MovingEcho
from rangevital.live.observation import Observation

LISTEN_S = 12.0  # two or three breaths, and more than the 10 s that `process` needs
_LEAST_RATE_S = 3.0  # In less time, the host's jitter alone could be a percent.
_LEAST_ECHO_S = 5.0  # about one breath
_LEAST_REPEAT_VALUES = 4  # in a frame; fewer can repeat by chance
_PERSON_M = 0.3  # on each side of the chest, where the body moves too
_PERSON_CELLS = 2  # on each side, for the range window's main lobe
_DETECTION_SNR_DB = 0.0  # Below it, the moving part cannot be told from an error in the estimate of the noise.
_REFERENCE_RATE_HZ = 20.0  # at which the limits of the SNR hold; more frames average more noise away


class Verdict(StrEnum):
    """How one item came out."""

    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"
    UNKNOWN = "unknown"


class Finding(NamedTuple):
    """One line of the report."""

    item: str
    verdict: Verdict
    detail: str
    remedy: str = ""


class _Limits(NamedTuple):
    """Where a value starts to be a warning and a failure. Their order tells which way is worse."""

    warning: float
    failure: float

    def judge(self, item: str, value: float, detail: str, remedy: str) -> Finding:
        sign = math.copysign(1, self.failure - self.warning)
        if sign * value > sign * self.failure:
            return Finding(item, Verdict.FAILED, detail, remedy)
        if sign * value > sign * self.warning:
            return Finding(item, Verdict.WARNING, detail, remedy)
        return Finding(item, Verdict.OK, detail)


_STATED_RATE_HZ = _Limits(10.0, 7.5)  # The default heart band needs 7.5 Hz, and a pulse's harmonics need more.
_RATE_ERROR = _Limits(0.01, 0.03)  # 3 % is 2 beats/min at rest.
_MISSING_SHARE = _Limits(0.005, 0.05)  # Each gap risks a slip of the unwrapped phase.
_CLIPPED_SHARE = _Limits(0.0, 0.001)  # Any clipping bends the phase.
_PHASE_NOISE_DEG = _Limits(3.0, 10.0)  # A heartbeat of 0.1 mm turns the phase by 14 degrees at 60 GHz.
_SNR_DB = _Limits(20.0, 10.0)  # Receiver noise then moves the phase by 4 and by 13 degrees.

_FRAME_ITEMS = "frame rate", "lost frames", "frozen frames", "clipping", "phase noise", "person"


def judge(seen: Observation) -> list[Finding]:
    """Return a finding for each item, always the same items in the same order."""
    findings = [_link(seen), _firmware(seen), _profile(seen)]
    if seen.layout is None or not seen.arrivals:
        return findings + [_unknown(item, "no frames came") for item in _FRAME_ITEMS]
    findings.append(_frame_rate(seen, seen.layout))
    if not seen.has_phase:
        findings.append(_lost(len(seen.arrivals), max(seen.arrivals) + 1))
        return findings + [_unknown(item, "the firmware sends no echoes") for item in _FRAME_ITEMS[2:]]
    frames = seen.frames()
    frozen = np.zeros(len(frames.valid), bool)
    frozen[[number for number, arrival in seen.arrivals.items() if arrival.is_frozen]] = True
    shows_repeats = frames.samples[0].size >= _LEAST_REPEAT_VALUES
    if shows_repeats:
        frozen |= measurements.repeated_frames(frames.samples, frames.valid)
    findings.append(_lost(int(np.sum(frames.valid | frozen)), len(frozen)))
    findings.append(_frozen(frozen, shows_repeats, may_be_among_lost=seen.is_file and not frames.valid.all()))
    findings.append(_clipping(seen))
    return findings + _echoes(seen.layout, frames.samples, frames.valid & ~frozen)


def report_lines(findings: list[Finding], notes: list[str]) -> list[str]:
    """Return the report as text."""
    lines = []
    for item, verdict, detail, remedy in findings:
        lines.append(f"{item:15}{verdict.upper() if verdict == Verdict.FAILED else verdict:9}{detail}")
        if remedy:
            lines.append(f"{'':24}{remedy}")
    return lines + [f"note: {note}" for note in notes]


def _unknown(item: str, reason: str, remedy: str = "") -> Finding:
    return Finding(item, Verdict.UNKNOWN, reason, remedy)


def _link(seen: Observation) -> Finding:
    if seen.failure:  # A driver's message holds its own remedy.
        detail = "it did not start" if seen.layout is None else "it started, but did not keep sending"
        return Finding("link", Verdict.FAILED, detail, seen.failure)
    assert seen.layout is not None
    length_s = (max(seen.arrivals) + 1) / schema.validate_recording(seen.layout)
    return Finding("link", Verdict.OK, f"{length_s:.1f} s of frames from {seen.layout.attrs[schema.DEVICE]}")


def _firmware(seen: Observation) -> Finding:
    if not seen.has_phase:
        remedy = "For checked rates, waveforms and records, flash a firmware that sends phase."
        return Finding("firmware", Verdict.WARNING, f"{seen.firmware or 'It'} sends only its own rates", remedy)
    if not seen.firmware:
        return _unknown("firmware", "the source did not name it")
    if seen.layout is None:
        return _unknown("firmware", f"{seen.firmware}, which did not start")
    return Finding("firmware", Verdict.OK, seen.firmware)


def _profile(seen: Observation) -> Finding:
    if seen.is_settings_failure:
        return Finding("profile", Verdict.FAILED, "the settings cannot work", "Correct them as the link's line says.")
    if seen.layout is None:
        return _unknown("profile", f"{seen.profile or 'it'} did not start")
    rate_hz = schema.validate_recording(seen.layout)
    detail = f"{seen.profile or 'not named'}: {_describe(seen.layout, rate_hz)}"
    remedy = f"A heartbeat needs {_STATED_RATE_HZ.warning:g} frames a second or more. Shorten the frame period."
    finding = _STATED_RATE_HZ.judge("profile", rate_hz, detail, remedy)
    if finding.verdict == Verdict.OK and not seen.profile:
        return _unknown("profile", detail)
    return finding


def _describe(layout: xr.Dataset, rate_hz: float) -> str:
    parts = [f"{rate_hz:.4g} frames a second"]
    if carrier_hz := layout.attrs.get(schema.CARRIER):
        parts.append(f"{carrier_hz / 1e9:.4g} GHz")
    if schema.IQ in layout:
        parts.append(f"{layout.sizes[schema.CHANNEL]} channel(s)")
        range_m = layout[schema.RANGE].values
        if np.isfinite(range_m).all():
            parts.append(f"{len(range_m)} range bins from {range_m[0]:.2f} to {range_m[-1]:.2f} m")
    return ", ".join(parts)


def _frame_rate(seen: Observation, layout: xr.Dataset) -> Finding:
    if seen.is_file:
        return _unknown("frame rate", "a file does not show when its frames came")
    stated_hz = schema.validate_recording(layout)
    numbers = np.array(list(seen.arrival_s))
    true_hz = measurements.true_frame_rate_hz(numbers, np.array(list(seen.arrival_s.values())))
    if math.isnan(true_hz) or np.ptp(numbers) / stated_hz < _LEAST_RATE_S:
        return _unknown("frame rate", "too few frames came", "Give a longer --duration.")
    error = true_hz / stated_hz - 1
    detail = f"{true_hz:.2f} a second, {100 * error:+.1f} % from the stated {stated_hz:.4g}"
    remedy = "Every rate is off by that factor. Check --frame-rate, and that the device can keep the frame period."
    return _RATE_ERROR.judge("frame rate", abs(error), detail, remedy)


def _lost(whole: int, count: int) -> Finding:
    lost = count - whole
    remedy = "Use a short cable without a hub, close busy programs, or choose a profile with less data."
    return _MISSING_SHARE.judge("lost frames", lost / count, f"{lost} of {count}", remedy)


def _frozen(frozen: Mask, shows_repeats: bool, *, may_be_among_lost: bool) -> Finding:
    if not frozen.any() and not shows_repeats:
        return _unknown("frozen frames", "a frame has too few values to tell a repeat from chance")
    if not frozen.any() and may_be_among_lost:
        return _unknown("frozen frames", "a file counts them among the lost ones")
    remedy = "The device repeats old data. On TI's demo, lower the threshold of cfarCfg, or leave --config out."
    return _MISSING_SHARE.judge("frozen frames", frozen.mean(), f"{frozen.sum()} of {len(frozen)}", remedy)


def _clipping(seen: Observation) -> Finding:
    shares = [arrival.clipped_share for arrival in seen.arrivals.values() if arrival.clipped_share is not None]
    if not shares:
        return _unknown("clipping", "the source gives no raw ADC samples")
    share = float(np.mean(shares))
    remedy = "Lower the receiver's gain or the transmit power, and move metal away from the antennas."
    return _CLIPPED_SHARE.judge("clipping", share, f"{100 * share:.3g} % of the ADC samples are at full scale", remedy)


def _echoes(layout: xr.Dataset, samples: Samples, valid: Mask) -> list[Finding]:
    if schema.IQ not in layout:
        return [_unknown(item, "a demodulated trace has no echoes") for item in ("phase noise", "person")]
    rate_hz = schema.validate_recording(layout)
    iq = samples.astype(complex)
    searched = np.ones(iq.shape[-1], bool)
    if schema.LEAKAGE in layout.coords:
        searched = ~layout[schema.LEAKAGE].values
    echo = measurements.strongest_moving_echo(iq, valid, searched)
    if echo is None or len(valid) < _LEAST_ECHO_S * rate_hz:
        remedy = "Mend any loss of frames, or give a longer --duration."
        return [_unknown(item, "too few whole frames came in a row", remedy) for item in ("phase noise", "person")]
    return [_phase_noise(layout, iq, valid, searched, echo), _person(layout, echo, rate_hz)]


def _phase_noise(layout: xr.Dataset, iq: Complex, valid: Mask, searched: Mask, echo: MovingEcho) -> Finding:
    if len(searched) == 1:
        return _unknown("phase noise", "with one range bin, no static echo is apart from the person")
    range_m = layout[schema.RANGE].values
    is_person = np.abs(np.arange(len(range_m)) - echo.cell) <= _PERSON_CELLS
    is_person |= np.abs(range_m - range_m[echo.cell]) <= _PERSON_M
    is_person &= echo.snr_db > _DETECTION_SNR_DB
    # The direct path is left out: so short a delay cancels the oscillator's noise, and would flatter it.
    noise_rad = measurements.static_phase_noise_rad(iq, valid, searched & ~is_person)
    if math.isnan(noise_rad):
        remedy = "Stand something of metal in view, a metre from the person."
        return _unknown("phase noise", "no static echo is strong and steady enough", remedy)
    detail = f"{math.degrees(noise_rad):.1f} degrees RMS beyond the receiver's noise"
    if carrier_hz := layout.attrs.get(schema.CARRIER):
        detail += f", like {noise_rad * abs(millimetres_per_radian(carrier_hz)):.3f} mm of motion"
    remedy = "Mount the radar firmly, away from fans. Let it warm up, and try another power supply."
    return _PHASE_NOISE_DEG.judge("phase noise", math.degrees(noise_rad), detail, remedy)


def _person(layout: xr.Dataset, echo: MovingEcho, rate_hz: float) -> Finding:
    remedy = "Sit still 0.5 to 1.5 m from the radar, with the chest facing it and nothing in between."
    if echo.snr_db <= _DETECTION_SNR_DB:
        return Finding("person", Verdict.FAILED, "no echo moves more than the noise", remedy)
    range_m = layout[schema.RANGE].values[echo.cell]
    place = f"at {range_m:.2f} m" if np.isfinite(range_m) else "at an unknown range"
    detail = f"the strongest motion is {place}, with an SNR of {echo.snr_db:.0f} dB a frame"
    return _SNR_DB.judge("person", echo.snr_db + 10 * math.log10(rate_hz / _REFERENCE_RATE_HZ), detail, remedy)
