"""Builders of small contexts and products, with which a stage or a tracker can be called directly."""

import numpy as np
import pytest

from rangevital.pipeline.context import AntennaRow, Context, Place, RecordedFrames, TimeAxis
from rangevital.pipeline.observation import ChestMotion, Observation
from rangevital.pipeline.products import EVIDENCE, ChestIQ, ChestPhase, RangeProfiles, Target
from rangevital.pipeline.quality import Assessment
from rangevital.pipeline.tracking.rates import candidate_rates_hz
from rangevital.schema import State


class Make:
    """Unless told otherwise: 30 s at 20 frames a second and 24 GHz, where one radian is one millimetre."""

    def __init__(self):
        self.rng = np.random.default_rng(0)
        self.time_s = np.arange(600) / 20
        self.rates_hz = {"breathing": candidate_rates_hz(6, 40), "heart": candidate_rates_hz(40, 180)}

    def wave(self, bpm, size=1.0):
        return size * np.sin(2 * np.pi * bpm / 60 * self.time_s)

    def noise(self, size, *shape):
        """Return complex white noise, with this deviation in I and in Q."""
        return self.rng.normal(0, size, (*(shape or [600]), 2)) @ [1, 1j]

    def time(self, frames=600, first_frame=0, rate_hz=20.0):
        return TimeAxis(first_frame, rate_hz, np.ones(frames, dtype=bool))

    def context(self, samples=None, *, bin_m=0.1, known=(), first_frame=0, rate_hz=20.0, carrier_hz=24e9):
        """`samples` are (time, channel, range). Several channels are a row of antennas half a wavelength apart."""
        if samples is None:
            samples = np.ones((600, 1, 2), dtype=complex)
        frames, channels, bins = samples.shape
        time = self.time(frames, first_frame, rate_hz)
        row = None
        if channels > 1:
            row = AntennaRow(np.arange(channels), np.arange(channels, dtype=float), np.ones(channels, dtype=complex))
        return Context(
            frame_rate_hz=rate_hz,
            range_m=bin_m * np.arange(bins),
            rates_hz=self.rates_hz,
            carrier_hz=carrier_hz,
            antenna_row=row,
            time=time,
            recorded=RecordedFrames(samples, time.valid, first_frame, slice(0, frames)),
            scale=1.0,
            known_places=tuple(Place(range_m) for range_m in known),
        )

    def profiles(self, context):
        return RangeProfiles(context.time, context.recorded.samples.astype(np.complex64), context.range_m)

    def target(self, range_bin=0, **fields):
        return Target(range_bin, Place(0.1 * range_bin), **fields)

    def echo(self, iq, **fields):
        iq = np.atleast_2d(iq)
        return ChestIQ(self.time(iq.shape[1]), iq, **fields)

    def phase(self, rad, *, true_angle=True):
        rad = np.atleast_2d(rad)
        echo = self.echo(np.exp(1j * rad), true_angle=true_angle)
        return ChestPhase(echo.time, rad, rad[0], echo)

    def evidence(self, vital, bpm, log_odds=10.0):
        """Return one peak, 2 % wide, over a floor of noise."""
        rates_hz = self.rates_hz[vital]
        peak = np.exp(-0.5 * (np.log(60 * rates_hz / bpm) / 0.02) ** 2)
        return EVIDENCE[vital](-2 + (log_odds + 2) * peak, rates_hz, 0.99)

    def observation(self, rad, *, range_m=1.0, first_frame=0, true_angle=True, radius=1.0, held=False, **rates_bpm):
        """`breathing=15` or `heart=70` give it clear evidence of that rate."""
        evidence = {vital: self.evidence(vital, bpm) for vital, bpm in rates_bpm.items()}
        state = State.NO_BREATHING if held else State.STILL
        return Observation(
            time=self.time(len(rad), first_frame),
            place=Place(range_m),
            assessment=Assessment(state, evidence, withheld={}, breath_held=held, is_mismatched=False),
            motion=ChestMotion(rad, rad, rad, true_angle, radius, np.empty((0, len(rad))), np.zeros(len(rad), bool)),
            all_signals_rad=rad[np.newaxis],
            ran=(),
            notes=(),
        )


@pytest.fixture
def make():
    return Make()
