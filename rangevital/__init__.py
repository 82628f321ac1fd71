"""Breathing and heart rates from radar recordings.

>>> import rangevital as rv
>>> recording = rv.open_recording("adc_data.bin", config="profile.cfg")  # doctest: +SKIP
>>> vitals = rv.process(recording, window_s=30, step_s=1)  # doctest: +SKIP
>>> rv.to_frame(vitals, "rates")  # doctest: +SKIP
"""

from importlib import import_module, metadata
from typing import TYPE_CHECKING

from rangevital.errors import DataError, FormatError, LinkError, OutputError, RangevitalError, SettingsError

if TYPE_CHECKING:
    from rangevital import dsp, plot, plugins
    from rangevital.evaluation.agreement import compare
    from rangevital.io.export import export
    from rangevital.io.memory import make_recording
    from rangevital.io.netcdf import open_vitals, save
    from rangevital.io.registry import open_recording
    from rangevital.io.table import to_frame
    from rangevital.io.to_mne import to_mne
    from rangevital.live.emulator import emulate
    from rangevital.live.source import open_source
    from rangevital.pipeline.intermediates import intermediates
    from rangevital.pipeline.outputs.crop import crop
    from rangevital.pipeline.run import process
    from rangevital.report.page import write_report
    from rangevital.simulation import simulate

__version__ = metadata.version("rangevital")
__all__ = [
    "DataError",
    "FormatError",
    "LinkError",
    "OutputError",
    "RangevitalError",
    "SettingsError",
    "compare",
    "crop",
    "dsp",
    "emulate",
    "export",
    "intermediates",
    "make_recording",
    "open_recording",
    "open_source",
    "open_vitals",
    "plot",
    "plugins",
    "process",
    "save",
    "simulate",
    "to_frame",
    "to_mne",
    "write_report",
]

# The numerical libraries take seconds to import, so each name loads on first use.
_HOMES = {
    "compare": "evaluation.agreement",
    "crop": "pipeline.outputs.crop",
    "emulate": "live.emulator",
    "export": "io.export",
    "intermediates": "pipeline.intermediates",
    "make_recording": "io.memory",
    "open_recording": "io.registry",
    "open_source": "live.source",
    "open_vitals": "io.netcdf",
    "process": "pipeline.run",
    "save": "io.netcdf",
    "simulate": "simulation",
    "to_frame": "io.table",
    "to_mne": "io.to_mne",
    "write_report": "report.page",
}


def __getattr__(name: str) -> object:
    if name in ("dsp", "plot", "plugins"):
        return import_module(f"rangevital.{name}")
    if name in _HOMES:
        return getattr(import_module(f"rangevital.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'rangevital' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
