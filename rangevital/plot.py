"""The figures of the report, each drawn into matplotlib axes that you give. Long recordings are thinned out."""

from rangevital.report.figures import (
    bland_altman,
    displacement,
    events,
    iq_plane,
    range_doppler,
    range_time,
    rates,
    spectrum,
    waveform,
)

__all__ = [
    "bland_altman",
    "displacement",
    "events",
    "iq_plane",
    "range_doppler",
    "range_time",
    "rates",
    "spectrum",
    "waveform",
]
