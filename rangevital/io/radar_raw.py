"""The `Raw` that `to_mne` returns. Importing this module imports MNE."""

import warnings
from typing import Any

import numpy as np
from scipy import ndimage

from rangevital.errors import require

mne = require("mne", "mne")

_SHOWN_S = 20.0  # a few breaths, and beats that can still be told apart
_FILLING_PERCENTILE = 95  # of a waveform's size, so that a movement does not flatten the breaths
_RATE_SCALE_BPM = 5.0
_RARE_ANNOTATIONS = r"^(?!(inhale|exhale|beat|unsure beat)( \d+)?$)"  # The others would cover the waveforms.


class RadarRaw(mne.io.RawArray):  # type: ignore[name-defined, misc]
    """A `RawArray` whose plot is scaled to its own waveforms. MNE's fixed scales are for volts."""

    def plot(self, events: Any = None, duration: float = _SHOWN_S, *arguments: Any, **options: Any) -> Any:
        """Call `mne.io.Raw.plot` with defaults that suit a radar. Any of them can be overridden."""
        defaults = {
            "scalings": self._scalings(),
            "show_scalebars": False,  # They would be in volts.
            "order": np.arange(len(self.ch_names)),  # person by person, and not by type
            "annotation_regex": _RARE_ANNOTATIONS,
        }
        if isinstance(options.get("scalings"), dict):
            options["scalings"] = self._scalings() | options["scalings"]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mean of empty slice")  # A rate may be withheld all the while.
            return super().plot(events, duration, *arguments, **(defaults | options))

    def _scalings(self) -> dict[str, float]:
        scalings = {"misc": _RATE_SCALE_BPM}
        for kind in {"resp", "bio"} & set(self.get_channel_types()):
            waves = self.get_data(picks=kind)
            drift = ndimage.uniform_filter1d(waves, round(_SHOWN_S * self.info["sfreq"]))  # MNE centres each page.
            sizes = np.abs(waves - drift)[waves != 0]  # Gaps are 0.
            scalings[kind] = 1.5 * float(np.percentile(sizes, _FILLING_PERCENTILE)) if sizes.size else 1.0
        return scalings
