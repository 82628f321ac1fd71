"""Everything that a run is told."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rangevital.errors import SettingsError
from rangevital.pipeline.config.definition import Pipeline, load_pipeline
from rangevital.schema import RATE_UNITS, Vital

SHORTEST_S = 10.0


@dataclass(frozen=True)
class Settings:
    """Everything that `process` is told. Making one refuses what cannot work on any recording."""

    pipeline: Pipeline
    window_s: float
    step_s: float
    causal: bool
    bands_bpm: dict[Vital, tuple[float, float]]

    @property
    def rows_are_interpolated(self) -> bool:
        """Whether the stages run on a grid of their own, so that the waveforms do not depend on the step."""
        return bool(self.pipeline.tracking.analyses_per_window) and not self.causal

    @property
    def analysis_step_s(self) -> float:
        """The time from one window that the stages run on to the next."""
        if self.rows_are_interpolated:
            return self.window_s / self.pipeline.tracking.analyses_per_window
        return self.step_s

    def __post_init__(self) -> None:
        if not SHORTEST_S <= self.window_s < math.inf:
            raise SettingsError(
                f"A window of {self.window_s:g} s cannot hold a slow breath. Use {SHORTEST_S:g} s or more."
            )
        if not 0.05 <= self.step_s < math.inf:
            raise SettingsError(f"A step of {self.step_s:g} s cannot work. Use 0.05 s or more, such as 1.")
        for vital, (low, high) in self.bands_bpm.items():
            if not (2 <= low <= high / 1.2 and high <= 480):
                raise SettingsError(
                    f"The {vital} band from {low:g} to {high:g} {RATE_UNITS[vital]} cannot work. Give the lower edge "
                    "first, the upper at least a fifth above it, and both from 2 to 480 (not in Hz)."
                )


def make_settings(
    window_s: float | None = None,
    step_s: float = 1.0,
    pipeline: str | os.PathLike[str] = "auto",
    causal: bool = False,
    breathing_band_bpm: tuple[float, float] | None = None,
    heart_band_bpm: tuple[float, float] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Settings:
    """Fill in the pipeline's defaults for `process`, and check its arguments."""
    loaded = load_pipeline(pipeline, overrides)
    bands_bpm: dict[Vital, tuple[float, float]] = {
        "breathing": breathing_band_bpm or loaded.bands_bpm["breathing"],
        "heart": heart_band_bpm or loaded.bands_bpm["heart"],
    }
    return Settings(loaded, loaded.window_s if window_s is None else window_s, step_s, causal, bands_bpm)
