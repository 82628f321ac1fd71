"""Guards around a stage from another package, so that its slips are refused and not misread."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from rangevital.errors import DataError
from rangevital.pipeline.context import Context
from rangevital.pipeline.products import ChestIQ, ChestPhase, Product, RangeProfiles, RateEvidence
from rangevital.pipeline.registry import Stage


def copied(value: Any) -> Any:
    """Return a product with copies of its arrays, and anything else as it is."""
    if not isinstance(value, Product):
        return value
    parts = {field.name: getattr(value, field.name) for field in fields(value)}
    return replace(value, **{name: part.copy() for name, part in parts.items() if isinstance(part, np.ndarray)})


def check_product(stage: Stage, product: Any, context: Context) -> None:
    """Raise DataError if later stages would misread what a stage returned."""
    if not isinstance(product, tuple(stage.gives)):
        raise DataError(
            f"The stage {stage.name!r} returned a {type(product).__name__}, which its annotation does not promise. "
            "Return what it names, or None."
        )
    if isinstance(product, RateEvidence):
        _check_evidence(stage, product, context)
    elif isinstance(product, RangeProfiles):
        sizes = {"time": len(product.time), "channel": context.recorded.samples.shape[1], "range": len(product.range_m)}
        _check_array(stage, "iq", product.iq, sizes, is_complex=True)
    elif isinstance(product, ChestIQ):
        _check_array(stage, "iq", product.iq, {"signal": None, "time": len(product.time)}, is_complex=True)
    elif isinstance(product, ChestPhase):
        _check_array(stage, "rad", product.rad, {"signal": None, "time": len(product.time)})


def _check_evidence(stage: Stage, evidence: RateEvidence, context: Context) -> None:
    rates_hz = context.rates_hz.get(evidence.vital)
    if rates_hz is None:
        raise DataError(
            f"The stage {stage.name!r} returned {evidence.label}, but the frame rate is too low for that band. "
            f"Return None if {evidence.vital!r} is not in context.rates_hz."
        )
    sizes = {f"each of context.rates_hz[{evidence.vital!r}]": len(rates_hz)}
    _check_array(stage, "log_odds", evidence.log_odds, sizes)
    _check_array(stage, "rate_hz", evidence.rate_hz, sizes)
    if not rates_hz[0] / 2 < evidence.best_hz < 2 * rates_hz[-1]:
        raise DataError(
            f"The stage {stage.name!r} gave a rate_hz of {evidence.best_hz:g}, far outside the band from "
            f"{rates_hz[0]:.3g} to {rates_hz[-1]:.3g}. Give it in hertz."
        )
    if not 0 <= evidence.max_confidence <= 1:
        raise DataError(f"The stage {stage.name!r} gave max_confidence = {evidence.max_confidence}. Give 0 to 1.")


def _check_array(
    stage: Stage, name: str, values: Any, sizes: Mapping[str, int | None], *, is_complex: bool = False
) -> None:
    """Check an array against the size of each axis; None is any size above 0."""
    fits = isinstance(values, np.ndarray) and values.ndim == len(sizes) and values.size > 0
    if not (fits and all(wanted in (None, size) for wanted, size in zip(sizes.values(), values.shape, strict=True))):
        axes = ", ".join(f"{axis}: {size or 'any number'}" for axis, size in sizes.items())
        raise DataError(
            f"The stage {stage.name!r} returned {name} as a {type(values).__name__} of shape {np.shape(values)}. "
            f"Return a NumPy array over ({axes})."
        )
    if values.dtype.kind != ("c" if is_complex else "f"):
        wanted = "complex" if is_complex else "real floating-point"
        raise DataError(f"The stage {stage.name!r} returned {name} of type {values.dtype}. Return {wanted} numbers.")
    if not np.isfinite(values).all():
        raise DataError(f"The stage {stage.name!r} returned NaN or infinity in {name}. Return None where it fails.")
