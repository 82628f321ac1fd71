"""What the Radar GUI says about a recording of a 24 GHz board, in a file's header or in its `.xml`."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rangevital.dsp.arrays import Real, Samples
from rangevital.errors import FormatError
from rangevital.io.text import count, read_xml, setting

BINARY_HEADER = struct.Struct(">4sf8i3f6i3f")
HEADER_FIELDS = (  # noqa: SIM905
    "magic version size num_tx_antennas num_rx_antennas mask_tx_antennas mask_rx_antennas are_rx_antennas_interleaved "
    "modulation_type_enum chirp_shape_enum lower_rf_frequency_khz upper_rf_frequency_khz sampling_frequency_khz "
    "adc_resolution_bits are_adc_samples_normalized data_format_enum chirps_per_frame samples_per_chirp "
    "samples_per_frame chirp_time_sec pulse_repetition_time_sec frame_period_sec"
).split()
REAL, BLOCKS, PAIRS = 0, 1, 2
MOST_CHIRPS, MOST_CHANNELS, MOST_SAMPLES = 1024, 8, 8192  # The boards stop at 64, 2 and 256.


@dataclass(frozen=True)
class Shape:
    """How a frame's values are ordered."""

    chirps: int
    channels: int
    samples: int
    data_format: int = BLOCKS
    interleaved: bool = False

    @property
    def values(self) -> int:
        """The numbers in a frame."""
        return self.chirps * self.channels * self.samples * (1 if self.data_format == REAL else 2)

    def unpack(self, values: Real) -> Samples:
        """Turn rows of a frame's values into (frame, chirp, channel, sample)."""
        axes = "sc" if self.interleaved else "cs"
        if self.data_format != REAL:  # `p` is the part, I or Q.
            axes = f"{axes}p" if self.data_format == PAIRS else "psc" if self.interleaved else "cps"
        sizes = {"c": self.channels, "s": self.samples, "p": 2}
        chirps = values.astype(np.float32).reshape(len(values), self.chirps, *(sizes[axis] for axis in axes))
        ordered = chirps.transpose(0, 1, *(2 + axes.index(axis) for axis in "csp" if axis in axes))
        return ordered if self.data_format == REAL else ordered[..., 0] + np.complex64(1j) * ordered[..., 1]


@dataclass(frozen=True)
class Settings:
    """A recording's settings in SI units. A time or rate of 0 is not stated."""

    shape: Shape
    board: str
    is_doppler: bool
    start_hz: float
    bandwidth_hz: float
    frame_period_s: float
    chirp_s: float = 0.0
    chirp_period_s: float = 0.0
    sample_rate_hz: float = 0.0
    chirp_direction: int = 0  # up, down, or from 2 on both in turn
    range_offset_m: float = 0.0


def header_settings(fields: Mapping[str, object]) -> Settings:
    """Read the fields of a `.raw.bin` or `.raw.txt` header, by their names in lower case."""

    def whole(name: str, least: int, most: int) -> int:
        return count(fields.get(name), f"The header's {name}", least, most)

    def number(name: str) -> float:
        value = setting(fields.get(name), f"The header's {name}")
        return float(f"{value:.7g}")  # The binary form has single precision.

    shape = Shape(
        whole("chirps_per_frame", 1, MOST_CHIRPS),
        whole("num_rx_antennas", 1, MOST_CHANNELS),
        whole("samples_per_chirp", 1, MOST_SAMPLES),
        whole("data_format_enum", REAL, PAIRS),
        bool(whole("are_rx_antennas_interleaved", 0, 1)),
    )
    lower_hz, upper_hz = 1e3 * number("lower_rf_frequency_khz"), 1e3 * number("upper_rf_frequency_khz")
    return Settings(
        shape,
        "24 GHz board",
        not whole("modulation_type_enum", 0, 1),
        lower_hz,
        upper_hz - lower_hz,
        float(f"{number('frame_period_sec'):.6g}"),
        number("chirp_time_sec"),
        number("pulse_repetition_time_sec"),
        1e3 * number("sampling_frequency_khz"),
        whole("chirp_shape_enum", 0, 3),
    )


def xml_settings(path: Path) -> Settings:
    """Read the `.xml` of a Distance2Go, Position2Go, Distance2GoL or Sense2GoL Pulse."""
    root = read_xml(path)
    if root.find(".//frameformat") is None:
        raise FormatError(f"{path.name} is no settings file of Infineon's Radar GUI. Give the recording's own .xml.")

    def text(place: str) -> str:
        return (root.findtext(f".//{place.lower()}") or "").strip().lower()

    def number(place: str, least: float = 0.0) -> float:
        return setting(text(place) or 0, f"{place} in {path.name}", least)

    def whole(place: str, most: int) -> int:
        return count(text(place) or None, f"{place} in {path.name}", 1, most)

    is_complex = "only" not in text("FrameFormat/signalPart") and "real" not in text("DeviceInfo/rxDataFormat")
    shape = Shape(
        whole("FrameFormat/numChirpsPerFrame", MOST_CHIRPS),
        whole("FrameFormat/rxMask", 2**MOST_CHANNELS - 1).bit_count(),
        whole("FrameFormat/numSamplesPerChirp", MOST_SAMPLES),
        (PAIRS if "interleaved" in text("DeviceInfo/rxDataFormat") else BLOCKS) if is_complex else REAL,
        text("DeviceInfo/interleavedRX") in ("true", "1"),
    )
    timing = next((element.attrib for element in root.iter("acquisition")), {})
    period_ms = setting(
        timing.get("frameperiod_msec", timing.get("acquisitionrate", 0)), f"The frame period in {path.name}"
    )
    start_hz = 1e3 * (number("FmcwConfiguration/lowerFrequency_kHz") or number("rf_frequency_khz"))
    upper_hz = 1e3 * number("FmcwConfiguration/upperFrequency_kHz")
    return Settings(
        shape,
        " ".join((root.findtext(".//deviceinfo/shortname") or "24 GHz board").split())[:40],
        root.find("tjpuendpoint") is not None,
        start_hz,
        upper_hz - start_hz if upper_hz else 1e6 * number("bandwidth_mhz"),
        float(f"{period_ms / 1000:.6g}"),
        number("BaseEndpoint/chirpDuration_ns") / 1e9 or number("up_chirp_time_s"),
        number("BaseEndpoint/pulseRepetitionTime_ns") / 1e9 or number("FmcwParaValues/pulse_repetition_rate_sec"),
        number("AdcxmcConfiguration/samplerateHz"),
        int(number("FmcwConfiguration/direction")),
        number("AlgoCalibration/distanceOffset_cm", -1e4) / 100,
    )


def span_notes(samples: int, sample_rate_hz: float | None, chirp_s: float | None) -> list[str]:
    """Say so if a chirp's samples do not last as long as its sweep."""
    if (
        not (samples and sample_rate_hz and chirp_s)
        or abs((sampled_s := samples / sample_rate_hz) / chirp_s - 1) <= 0.1
    ):
        return []
    return [
        f"Its samples last {1e3 * sampled_s:.3g} ms but its chirps {1e3 * chirp_s:.3g} ms. They are taken to span the "
        f"sweep; if they do not, the ranges are {chirp_s / sampled_s:.2g} times larger. The rates hold either way."
    ]
