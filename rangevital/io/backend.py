"""`xarray.open_dataset(path, engine="rangevital")`."""

import os
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class RangevitalBackend(BackendEntrypoint):
    """Opens any radar file. Further keywords go to `rangevital.open_recording`."""

    description = "Radar recordings for vital signs"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, **options: Any
    ) -> xr.Dataset:
        # xarray imports every backend for every file, so the readers load only here.
        from rangevital.io.registry import open_recording

        recording = open_recording(os.fspath(filename_or_obj), **options)
        kept = recording.drop_vars(drop_variables or (), errors="ignore")
        kept.set_close(recording.close)
        return kept
