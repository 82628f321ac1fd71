"""The attributes from which a run can be repeated."""

import hashlib
import json
from functools import cache
from importlib import metadata

import rangevital
from rangevital import schema
from rangevital.dsp.tuning import all_tunings
from rangevital.pipeline.confidence_model import model_text
from rangevital.pipeline.config.settings import Settings
from rangevital.pipeline.registry import ENTRY_POINTS, Stage, find_stage


def provenance(settings: Settings) -> dict[str, str]:
    """Return the pipeline with every parameter, the fixed thresholds, and the versions of the code."""
    parameters = {
        "window_s": float(settings.window_s),
        "step_s": float(settings.step_s),
        "causal": bool(settings.causal),
        **{f"{vital}_band_bpm": [float(edge) for edge in band] for vital, band in settings.bands_bpm.items()},
        **settings.pipeline.describe(),
    }
    model_digest = hashlib.sha256(model_text().encode()).hexdigest()
    attrs = {
        schema.PIPELINE: settings.pipeline.name,
        schema.PARAMETERS: json.dumps(parameters),
        schema.TUNING: json.dumps(all_tunings() | {"ConfidenceModel": {"sha256": model_digest}}),
        schema.VERSION: rangevital.__version__,
    }
    stages = [find_stage(name) for name, _ in settings.pipeline.stages]
    origins = {stage.name: _origin(stage) for stage in stages if not stage.is_built_in}
    if origins:
        attrs[schema.OUTSIDE_STAGES] = json.dumps(origins)
    return attrs


def _origin(stage: Stage) -> str:
    """Name a stage's function, and its package's version if it has one."""
    function = f"{stage.function.__module__}.{stage.function.__qualname__}"
    return " ".join([function, *_packages_offering(stage.name)])


@cache
def _packages_offering(name: str) -> list[str]:
    entries = metadata.entry_points(group=ENTRY_POINTS, name=name)
    return [f"({entry.dist.name} {entry.dist.version})" for entry in entries if entry.dist]
