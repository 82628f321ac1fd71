"""What each build of TI's firmware for the xWR6843 knows and refuses, as its source has it."""

from typing import NamedTuple

from rangevital_drivers.ti.config import Config

USAGE_ERROR = "Error: Invalid usage of the CLI command"

# Each command with the number of its arguments.
_FRONT_END = {"dfeDataOutputMode": 1, "channelCfg": 3, "adcCfg": 2, "profileCfg": 14, "chirpCfg": 8, "frameCfg": 7}
_COMMON = _FRONT_END | {"adcbufCfg": 5, "lowPower": 2}
_DEMO = _COMMON | {
    "guiMonitor": 7,
    "cfarCfg": 9,
    "cfarFovCfg": 4,
    "aoaFovCfg": 5,
    "multiObjBeamForming": 3,
    "clutterRemoval": 2,
    "calibDcRangeSig": 5,
    "extendedMaxVelocity": 2,
    "compRangeBiasAndRxChanPhase": 25,
    "measureRangeBiasAndRxChanPhase": 3,
    "analogMonitor": 2,
    "lvdsStreamCfg": 4,
}
_DEMO_OPTIONAL = {"CQRxSatMonitor": 5, "CQSigImgMonitor": 3, "calibData": 3, "configDataPort": 2}
_LAB = _COMMON | {"guiMonitor": 5, "vitalSignsCfg": 9}
_LAB_OPTIONAL = {"motionDetection": 4, "calibDcRangeSig": 5, "clutterRemoval": 2}
_LEAST_DEMO_SAMPLES = 64


class Build(NamedTuple):
    """One firmware image on one board."""

    platform: str  # as `version` prints it
    needed: dict[str, int]  # the commands without which it does not start
    optional: dict[str, int]
    antennas: str = "isk"
    map_type: int | None = None  # the TLV of the demo's complex map
    starts_once: bool = False


BUILDS = {
    "demo": Build("xWR68xx", _DEMO | {"bpmCfg": 4}, _DEMO_OPTIONAL, map_type=4),
    "xwr64xx": Build("xWR64xx", _DEMO, _DEMO_OPTIONAL, map_type=4),
    "aop": Build("xWR68xx_AOP", _DEMO, _DEMO_OPTIONAL, antennas="aop", map_type=8),
    "ods": Build("xWR68xx_AOP", _DEMO, _DEMO_OPTIONAL, antennas="ods", map_type=8),
    "lab": Build("xWR68xx", _LAB, _LAB_OPTIONAL, starts_once=True),
    "tracking": Build("xWR68xx", _COMMON | {"trackingCfg": 7, "vitalsign": 2}, {}, starts_once=True),
    "unknown": Build("xWR68xx", _FRONT_END, {}),
}


def argument_error(build: Build, command: str, arguments: list[str]) -> str:
    """Return what the command's handler prints if it refuses these arguments, or else nothing."""
    counts = build.needed | build.optional
    if len(arguments) != counts.get(command, len(arguments)):
        return USAGE_ERROR
    # The count is checked even when the calibration is off.
    if command == "calibDcRangeSig" and not (arguments[-1].isdecimal() and int(arguments[-1]).bit_count() == 1):
        return "Error: Number of averaged chirps is not power of two"
    return ""


def is_complete(build: Build, lines: list[str]) -> bool:
    """Tell whether these accepted lines hold all that a start needs."""
    commands = [line.split() for line in lines]
    if build.needed.keys() - {words[0] for words in commands}:
        return False
    if build.map_type is None:
        return True
    # The demo needs each CFAR command twice: along range (0) and along Doppler (1).
    directions = {(words[0], words[2]) for words in commands if words[0] in ("cfarCfg", "cfarFovCfg")}
    return len(directions) == 4


def can_run(build: Build, config: Config) -> bool:
    """Tell whether the front end and the demo's processing chain take these settings."""
    settings = config.settings
    _, _, _, adc_start_us, ramp_us, *_ = config.numbers("profileCfg")
    if adc_start_us + 1e6 * settings.shape.samples / settings.sample_rate_hz > ramp_us:
        return False
    if build.map_type is None:
        return True
    if settings.shape.samples < _LEAST_DEMO_SAMPLES or settings.shape.loops % 4:
        return False
    along_range, along_doppler = config.cfar_tests()
    return along_range.span_cells < settings.chip_cells and along_doppler.span_cells < config.doppler_cells
