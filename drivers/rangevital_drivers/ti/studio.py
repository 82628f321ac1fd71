"""mmWave Studio's log, XML and JSON, each turned into the commands of a `.cfg`."""

import re
from pathlib import Path
from typing import Any

from rangevital.errors import SettingsError
from rangevital.io.text import count, member, read_json, read_text, read_xml, setting
from rangevital_drivers.ti.settings import Commands

_STEPS_HZ = {  # of the frequency, and of the slope in a microsecond
    77: (3.6e9 / 2**26, 3.6e9 * 900 / 2**26),
    60: (2.7e9 / 2**26, 2.7e9 * 900 / 2**26),
}
_FOUR_LANE_CHIPS = re.compile(r"(12|14|22)43")


def log_commands(path: Path) -> Commands:
    """Read a `*_LogFile.txt`. It accumulates, so the last line of each kind holds. Values are in the chip's steps."""
    lines: dict[str, list[list[str]]] = {}
    for name, values in re.findall(r"API:\s*(\w+)\s*,(.*)", read_text(path), re.IGNORECASE):
        lines.setdefault(name.lower(), []).append(values.split(","))

    def rows(name: str, length: int) -> list[list[float]]:
        if name.lower() not in lines:
            raise SettingsError(f"it has no {name} line. Give the whole log of the session that made the capture.")
        return [
            [setting(value, name, -1e15) for value in [*row, *[None] * length][:length]] for row in lines[name.lower()]
        ]

    chip = " ".join(row[0] for row in lines.get("select_chip_version", [])[-1:])
    profiles = rows("ProfileConfig", 11)
    _, start, _, _, ramp, _, _, slope = profiles[-1][:8]
    beyond_band = start * _STEPS_HZ[77][0] + slope * _STEPS_HZ[77][1] * ramp / 100 > 81.5e9
    step_hz, slope_step_hz = _STEPS_HZ[60 if beyond_band or re.search("6[48]43", chip) else 77]
    transmitters, receivers = rows("ChannelConfig", 2)[-1]
    first, last, frames, loops, period = rows("FrameConfig", 5)[-1]
    lanes = rows("LaneConfig", 1)[-1][0] if "laneconfig" in lines else 3
    scale = (1, step_hz / 1e9, 0.01, 0.01, 0.01, 1, 1, slope_step_hz / 1e6, 0.01, 1, 1)
    chirp_scale = (1, 1, 1, step_hz, slope_step_hz / 1e3, 0.01, 0.01, 1)
    bits, kind = rows("AdcOutConfig", 2)[-1]
    return {
        "channelCfg": [[receivers, transmitters]],
        "adcCfg": [[bits, kind]],
        "adcbufCfg": [_buffer(rows("DataFmtConfig", 4)[-1][3], lanes > 3 or bool(_FOUR_LANE_CHIPS.search(chip)))],
        "profileCfg": [[value * unit for value, unit in zip(row, scale, strict=True)] for row in profiles],
        "chirpCfg": [[v * unit for v, unit in zip(row, chirp_scale, strict=True)] for row in rows("ChirpConfig", 8)],
        "frameCfg": [[first, last, loops, frames, period * 5e-6]],
    }


def xml_commands(path: Path) -> Commands:
    """Read Studio's XML. It keeps one chirp only, so the others of a loop count as transmitters of their own."""
    root = read_xml(path)

    def values(element: str, names: str) -> list[float]:
        found = {
            param.get("name", "").lower(): param.get("value") for param in root.iterfind(f".//apiname_{element}_cfg/*")
        }
        return [0.0 if name == "-" else setting(found.get(name.lower()), name, -1e15) for name in names.split()]

    def mask(element: str, names: str) -> float:
        return sum(2**bit for bit, enabled in enumerate(values(element, names)) if enabled)

    frame = values("frame", "fchirpStartIdx fchirpEndIdx loopCount frameCount periodicity")
    chirp = values(
        "chirp", "chirpStartIdx chirpEndIdx cprofileId startFreqVar freqSlopeVar idleTimeVar adcStartTimeVar"
    )
    others = [[index, index, *chirp[2:], -1 - index] for index in range(count(frame[1], "fchirpEndIdx", 0, 511) + 1)]
    *adc, swap = values("adc", "bitsVal formatVal IQSwap")
    has_lanes = root.find(".//apiname_lvdslane_cfg") is not None
    profile = "pprofileId startFreqConst idleTimeConst adcStartTimeConst rampEndTime - - freqSlopeConst -"
    return {
        "channelCfg": [[mask("channel", "rx0En rx1En rx2En rx3En")]],
        "adcCfg": [adc],
        "adcbufCfg": [_buffer(swap, has_lanes and mask("lvdslane", "lane3En lane4En") > 0)],
        "profileCfg": [values("profile", f"{profile} numAdcSamples digOutSampleRate")],
        "chirpCfg": [*others, [*chirp, mask("chirp", "tx1Enable tx2Enable tx3Enable")]],
        "frameCfg": [frame],
    }


def json_commands(path: Path) -> Commands:
    """Read a `.mmwave.json`."""
    device = member(read_json(path), "mmWaveDevices", 0)
    radio, capture = member(device, "rfConfig"), member(device, "rawDataCaptureConfig")

    def values(table: Any, names: str) -> list[float]:
        return [0.0 if name == "-" else setting(member(table, name), name, -1e15) for name in names.split()]

    def each(key: str, table: str, names: str) -> list[list[float]]:
        entries = member(radio, key)
        return [
            values(member(entry, table), names)
            for entry in (entries if isinstance(entries, list) and entries else [None])
        ]

    profile = (
        "profileId startFreqConst_GHz idleTimeConst_usec adcStartTimeConst_usec rampEndTime_usec - - "
        "freqSlopeConst_MHz_usec - numAdcSamples digOutSampleRate"
    )
    chirp = (
        "chirpStartIdx chirpEndIdx profileId startFreqVar_MHz freqSlopeVar_KHz_usec idleTimeVar_usec "
        "adcStartTimeVar_usec txEnable"
    )
    frame = "chirpStartIdx chirpEndIdx numLoops numFrames framePeriodicity_msec"
    lanes = setting(member(capture, "rlDevLaneEnable_t", "laneEn") or 3, "laneEn")
    return {
        "dfeDataOutputMode": [[3 if "advanced" in str(member(radio, "waveformType")).lower() else 1]],
        "channelCfg": [values(member(radio, "rlChanCfg_t"), "rxChannelEn")],
        "adcCfg": [values(member(radio, "rlAdcOutCfg_t", "fmt"), "b2AdcBits b2AdcOutFmt")],
        "adcbufCfg": [_buffer(setting(member(capture, "rlDevDataFmtCfg_t", "iqSwapSel") or 0, "iqSwapSel"), lanes > 3)],
        "profileCfg": each("rlProfiles", "rlProfileCfg_t", profile),
        "chirpCfg": [[*row[:3], 1e6 * row[3], *row[4:]] for row in each("rlChirps", "rlChirpCfg_t", chirp)],
        "frameCfg": [values(member(radio, "rlFrameCfg_t"), frame)],
    }


def _buffer(swap: float, four_lanes: bool) -> list[float]:
    """Write `adcbufCfg` in the dialect that has this many lanes."""
    return [*([] if four_lanes else [-1.0]), 0, swap, 1, 1]
