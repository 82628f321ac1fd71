"""Figures of a recording and its result. Long recordings are drawn as envelopes.

Each function returns a new matplotlib figure, or draws into the axes that you give as its first argument:

>>> figure = rv.plot.overview(vitals)  # doctest: +SKIP
>>> figure = rv.plot.rates(vitals, "heart")  # doctest: +SKIP
>>> rv.plot.rates(axes, vitals, "heart")  # doctest: +SKIP
"""

from rangevital.report.echo_figures import iq_plane, range_doppler, range_time
from rangevital.report.figures import bland_altman, displacement, events, rates, spectrum, waveform
from rangevital.report.overview import overview

__all__ = [
    "bland_altman",
    "displacement",
    "events",
    "iq_plane",
    "overview",
    "range_doppler",
    "range_time",
    "rates",
    "spectrum",
    "waveform",
]
