"""Refusals shared by the array functions."""

import numpy as np

from rangevital.dsp.arrays import Samples
from rangevital.errors import DataError


def require_samples(samples: Samples, least: int, method: str) -> None:
    """Raise DataError unless `samples` is finite and has at least `least` rows."""
    if len(samples) < least:
        raise DataError(f"{method} needs at least {least} samples, but got {len(samples)}. Give a longer stretch.")
    if not np.isfinite(samples).all():
        raise DataError(f"{method} got samples that are NaN or infinite. Cut out or fill the gaps first.")
