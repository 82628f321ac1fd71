"""The TOML file that says what a raw cube holds. docs/formats/cubes.md lists its keys."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from rangevital.errors import FormatError, SettingsError, unknown_name
from rangevital.io.text import count, peek, read_toml, setting
from rangevital_drivers.fmcw import Sweep

# Table 1 of Mercuri et al. (2022). Its 512 cells reach 100 m, and a room is nearer.
MERCURIUS = {
    "device": "imec Mercurius",
    "start_hz": 7.3e9,
    "bandwidth_hz": 750e6,
    "chirp_s": 102.4e-6,
    "sample_rate_hz": 10e6,
    "frame_rate_hz": 325.52,
    "max_range_m": 15.0,
}
_COUNTS = {
    "samples": (8, 1 << 16),
    "channels": (1, 1024),
    "chirps": (1, 4096),
    "header_bytes": (0, 1 << 30),
    "adc_bits": (4, 32),
}
_WORDS = ("device", "variable", "axes", "dtype")


@dataclass(frozen=True)
class Description:
    """A cube's settings. What is None is taken from the file, or asked for."""

    start_hz: float
    bandwidth_hz: float
    frame_rate_hz: float | None = None
    chirp_s: float | None = None
    sample_rate_hz: float | None = None
    chirp_period_s: float | None = None
    range_offset_m: float = 0.0
    max_range_m: float = float("inf")
    device: str = "raw FMCW cube"
    variable: str | None = None
    axes: str | None = None
    samples: int | None = None
    channels: int = 1
    chirps: int = 1
    dtype: str | None = None
    header_bytes: int = 0
    adc_bits: int | None = None

    @property
    def chirp_samples(self) -> int | None:
        """The samples of a chirp, as stated or as they fit into it."""
        return self.samples or (
            round(self.chirp_s * self.sample_rate_hz) if self.chirp_s and self.sample_rate_hz else None
        )

    def sweep(self, samples: int) -> Sweep:
        """Return the part of the sweep that this many samples cover."""
        share = samples / self.sample_rate_hz / self.chirp_s if self.chirp_s and self.sample_rate_hz else 1.0
        if share > 1.02:
            raise SettingsError(
                f"Its chirps have {samples} samples, but only {self.chirp_samples} fit into the chirp that its "
                "settings describe. Check them, and the order of the axes (--axes)."
            )
        return Sweep(
            self.start_hz, self.bandwidth_hz * share, self.chirp_period_s, self.range_offset_m, self.max_range_m
        )


def is_description(config: Path) -> bool:
    """Tell whether --config names the built-in description or a TOML file."""
    return _is_built_in(config) or config.suffix.lower() == ".toml"


def describes_a_cube(path: Path) -> bool:
    """Tell whether a file that nobody named is a description."""
    return path.suffix.lower() == ".toml" and any(key in peek(path).lower() for key in ("bandwidth_hz", "mercurius"))


def _is_built_in(config: Path) -> bool:
    return str(config).lower() == "mercurius"


def read_description(config: Path) -> Description:
    """Return the built-in description, or read one. With `base = "mercurius"` a file changes the built-in one."""
    given = {"base": "mercurius"} if _is_built_in(config) else {key.lower(): v for key, v in read_toml(config).items()}
    try:
        if (base := given.pop("base", None)) is not None and str(base).lower() != "mercurius":
            raise unknown_name("base", str(base), ["mercurius"])
        values: dict[str, Any] = (MERCURIUS if base else {}) | given
        for key in values.keys() - {field.name for field in fields(Description)}:
            raise unknown_name("key", key, ["base", *(field.name for field in fields(Description))])
        return Description(
            **{key: _value(key, value) for key, value in ({"start_hz": None, "bandwidth_hz": None} | values).items()}
        )
    except (SettingsError, FormatError) as error:
        raise SettingsError(f"{config} cannot be used: {error}") from error


def _value(key: str, value: Any) -> Any:
    if key in _WORDS:
        return ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return (
        count(value, key, *_COUNTS[key])
        if key in _COUNTS
        else setting(value, key, -100 if key == "range_offset_m" else 1e-9)
    )
