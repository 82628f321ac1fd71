"""What a TI mmWave `.cfg` says about the chirps and frames, in SI units."""

from dataclasses import dataclass

import numpy as np

from rangevital.dsp.arrays import LIGHT_M_S, Real
from rangevital.errors import SettingsError

# The commands that shape the samples, and how many arguments each may have.
_ARGUMENTS: dict[str, tuple[int, ...]] = {
    "dfeDataOutputMode": (1,),
    "channelCfg": (2, 3, 4, 5),
    "adcCfg": (2,),
    "adcbufCfg": (4, 5),  # xWR14xx has no sub-frame argument.
    "profileCfg": (14,),
    "chirpCfg": (8,),
    "frameCfg": (7, 8),
    "lvdsStreamCfg": (4,),
    "bpmCfg": (4,),
}
_GEOMETRY = "antGeometry0", "antGeometry1", "antPhaseRot"
# A fault in these spoils no sample.
_OPTIONAL = ("clutterRemoval", "compRangeBiasAndRxChanPhase", "vitalSignsCfg", *_GEOMETRY)
_MOST_CHIRPS, _MOST_LOOPS, _MOST_SAMPLES = 512, 255, 16384  # the chip's own limits, the last with room to spare

Commands = dict[str, list[list[float]]]


@dataclass(frozen=True)
class Shape:
    """How a frame's samples lie in the stream, from the slowest axis to the fastest."""

    loops: int
    chirps: int  # in one loop
    receivers: int
    samples: int
    is_complex: bool = True
    lanes: int = 2
    q_first: bool = False
    bits: int = 16
    reordered: bool = False  # by the card's tool, which puts the two halves of a sample side by side

    @property
    def loop_words(self) -> int:
        """The 16-bit words of one loop. Four lanes store absent receivers as zeros."""
        return self.chirps * (4 if self.lanes == 4 else self.receivers) * self.samples * (1 + self.is_complex)

    @property
    def frame_words(self) -> int:
        """The 16-bit words of one frame."""
        return self.loops * self.loop_words


@dataclass(frozen=True)
class Settings:
    """One profile, as the frames of a capture use it."""

    shape: Shape
    transmitters: tuple[int, ...]  # the TX mask of each chirp in a loop
    coded_chirps: tuple[int, ...]  # the two chirps that send the sum and the difference of two transmitters, or none
    start_hz: float  # at the first sample
    slope_hz_s: float
    sample_rate_hz: float
    chirp_period_s: float
    frame_rate_hz: float
    frames: int  # 0 for endless
    has_image_band: bool
    has_chirp_headers: bool  # in the stream to a DCA1000
    is_interleaved: bool  # Two lanes carry the receivers sample by sample, which no reader here undoes.
    removes_clutter: bool
    lab_start_m: float | None  # of the vital-signs lab's window
    range_bias_m: float  # what the board reads for a target at its antennas
    receiver_mask: int
    channel_gains: tuple[complex, ...]  # that calibrate each virtual antenna
    geometry: tuple[tuple[float, ...], ...] | None  # the arguments of the people-tracking firmware's antenna commands

    @property
    def bandwidth_hz(self) -> float:
        """The part of the sweep that is sampled."""
        return self.slope_hz_s * self.shape.samples / self.sample_rate_hz

    @property
    def carrier_hz(self) -> float:
        """The middle of the sampled sweep, which is what turns a range bin's phase."""
        return self.start_hz + self.bandwidth_hz / 2

    @property
    def loop_period_s(self) -> float:
        """The time from one loop over the transmitters to the next."""
        return self.chirp_period_s * self.shape.chirps

    @property
    def chirp_groups(self) -> list[list[int]]:
        """The chirps of a loop that are alike, for each set of virtual channels in turn."""
        groups: dict[tuple[bool, int], list[int]] = {}
        for chirp, mask in enumerate(self.transmitters):
            groups.setdefault((True, chirp) if chirp in self.coded_chirps else (False, mask), []).append(chirp)
        return list(groups.values())

    @property
    def cell_m(self) -> float:
        """The range from one FFT bin to the next."""
        return LIGHT_M_S / (2 * self.bandwidth_hz)

    @property
    def range_m(self) -> Real:
        """The range of each of `cells`."""
        return self.cell_m * np.arange(self.cells) - self.range_bias_m

    @property
    def chip_cells(self) -> int:
        """The size of the firmware's own range FFT."""
        return 1 << (self.shape.samples - 1).bit_length()

    @property
    def chip_cell_m(self) -> float:
        """The range from one bin of that FFT to the next."""
        return self.cell_m * self.shape.samples / self.chip_cells

    @property
    def sweep_hz(self) -> Real:
        """The frequency that is sent at each sample."""
        return self.start_hz + self.slope_hz_s * np.arange(self.shape.samples) / self.sample_rate_hz

    @property
    def cells(self) -> int:
        """The bins that are ranges. Real samples, and those with the image band, have only half."""
        return self.shape.samples if self.shape.is_complex and not self.has_image_band else self.shape.samples // 2


def parse_cfg(text: str) -> Settings:
    """Read the text of a `.cfg`. Commands that do not shape the samples are passed over."""
    if "chirpcomncfg" in text.lower():
        raise SettingsError(
            "it is for an xWRL6432. Only the ADC samples on that board's serial port (TLV 316) can be read."
        )
    return settings_from(read_commands(text, _ARGUMENTS))


def settings_from(commands: Commands) -> Settings:
    """Check commands, whichever file they came from, and work out what they mean."""
    if commands.get("dfeDataOutputMode", [[1]])[-1][0] != 1:
        raise SettingsError("it asks for continuous or advanced frames. Record with dfeDataOutputMode 1.")
    for name in ("channelCfg", "profileCfg", "chirpCfg", "frameCfg"):
        if name not in commands:
            raise SettingsError(f"it has no {name} line. Give the whole .cfg that the board was started with.")
    first, last, loops, frames, period_ms = commands["frameCfg"][-1][:5]
    chirps = [
        _chirp(commands, index)
        for index in range(_count(first, 0, _MOST_CHIRPS), _count(last, first, _MOST_CHIRPS) + 1)
    ]
    if len({tuple(chirp[2:7]) for chirp in chirps}) > 1:
        raise SettingsError("the chirps of a frame differ in profile or offsets. Record with one kind of chirp.")
    profile_id, start_offset_hz, slope_offset_khz_us, idle_offset_us, adc_offset_us = chirps[0][2:7]
    profiles = [profile for profile in commands["profileCfg"] if profile[0] == profile_id]
    if not profiles:
        raise SettingsError(f"chirpCfg uses profile {profile_id:g}, which no profileCfg defines. Add that line.")
    _, start_ghz, idle_us, adc_start_us, ramp_us, _, _, slope_mhz_us, _, samples, rate_ksps = profiles[-1][:11]
    if not (10 < start_ghz < 200 and slope_mhz_us > 0 and rate_ksps >= 100 and ramp_us > 0 and period_ms > 0.01):
        raise SettingsError(
            f"a start of {start_ghz:g} GHz, a slope of {slope_mhz_us:g} MHz/us, {rate_ksps:g} ksps, a ramp of "
            f"{ramp_us:g} us and frames of {period_ms:g} ms cannot all be. Check the units in profileCfg and frameCfg."
        )
    slope_hz_s = 1e12 * slope_mhz_us + 1e9 * slope_offset_khz_us
    if not (slope_hz_s > 1e9 and idle_us + idle_offset_us + ramp_us > 0.1):
        raise SettingsError("the offsets in chirpCfg leave no rising chirp. Check them.")
    bits_code, format_code = commands.get("adcCfg", [[2, 1]])[-1]
    buffer = commands.get("adcbufCfg", [[-1, format_code == 0, 0, 1, 1]])[-1]
    _, is_coded, *pair = commands.get("bpmCfg", [[-1, 0, 0, 0]])[-1]
    coded_chirps = tuple(_count(index, first, int(last)) - int(first) for index in pair) if is_coded else ()
    if len(set(coded_chirps)) == 1:
        raise SettingsError(f"bpmCfg names chirp {pair[0]:g} twice. Give the two chirps that it codes.")
    bias_m, *gains = commands.get("compRangeBiasAndRxChanPhase", [[0]])[-1]
    geometry = tuple(tuple(commands.get(name, [[]])[-1]) for name in _GEOMETRY)
    return Settings(
        Shape(
            loops=_count(loops, 1, _MOST_LOOPS),
            chirps=len(chirps),
            receivers=_count(commands["channelCfg"][-1][0], 1, 15).bit_count(),
            samples=_count(samples, 8, _MOST_SAMPLES),
            is_complex=format_code != 0,
            lanes=4 if len(buffer) == 4 else 2,
            q_first=bool(buffer[-3]),
            bits=12 + 2 * _count(bits_code, 0, 2),
        ),
        transmitters=tuple(int(chirp[7]) for chirp in chirps),
        coded_chirps=coded_chirps,
        start_hz=1e9 * start_ghz + start_offset_hz + slope_hz_s * 1e-6 * (adc_start_us + adc_offset_us),
        slope_hz_s=slope_hz_s,
        sample_rate_hz=1e3 * rate_ksps,
        chirp_period_s=1e-6 * (idle_us + idle_offset_us + ramp_us),
        frame_rate_hz=1e3 / period_ms,
        frames=int(frames),
        has_image_band=format_code == 2,
        has_chirp_headers=bool(commands.get("lvdsStreamCfg", [[0, 0]])[-1][1]),
        is_interleaved=len(buffer) == 5 and not buffer[-2] and commands["channelCfg"][-1][0] not in (1, 2, 4, 8),
        removes_clutter=bool(commands.get("clutterRemoval", [[0]])[-1][-1]),
        lab_start_m=commands["vitalSignsCfg"][-1][0] if "vitalSignsCfg" in commands else None,
        range_bias_m=bias_m,
        receiver_mask=int(commands["channelCfg"][-1][0]),
        channel_gains=tuple(map(complex, gains[::2], gains[1::2])),
        geometry=geometry if all(len(part) == 12 for part in geometry) else None,
    )


def read_commands(text: str, argument_counts: dict[str, tuple[int, ...]]) -> Commands:
    """Return the numbers on each line of these commands, and of those that describe the antennas and the window."""
    names = {name.lower(): name for name in (*argument_counts, *_OPTIONAL)}
    commands: Commands = {}
    for number, line in enumerate(text.split("\n"), start=1):
        word, *arguments = line.partition("%")[0].partition("#")[0].split() or [""]
        if word.lower() == "flushcfg":
            commands.clear()
        if (name := names.get(word.lower())) is None:
            continue
        try:
            values = [float(argument) for argument in arguments]
        except ValueError:
            values = []
        is_sound = bool(values) and all(abs(value) < 1e15 for value in values)
        if name in _OPTIONAL and not is_sound:
            continue
        if name in argument_counts and not (is_sound and len(values) in argument_counts[name]):
            counts = " or ".join(map(str, argument_counts[name]))
            raise SettingsError(
                f"line {number}, {line.strip()!r}, is not {name} and {counts} numbers. "
                "Write them with decimal points, between spaces."
            )
        commands.setdefault(name, []).append(values)
    return commands


def _chirp(commands: Commands, index: int) -> list[float]:
    for chirp in reversed(commands["chirpCfg"]):
        if chirp[0] <= index <= chirp[1]:
            return chirp
    raise SettingsError(f"frameCfg uses chirp {index}, which no chirpCfg defines. Add that line.")


def _count(value: float, least: float, most: int) -> int:
    if value != int(value) or not least <= value <= most:
        raise SettingsError(
            f"{value:g} stands where the chip takes a whole number from {least:g} to {most}. Check the receiver mask, "
            "the bits, the samples, the chirp indices and the loops."
        )
    return int(value)
