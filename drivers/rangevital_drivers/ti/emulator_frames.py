"""How an emulated TI board packs its frames, and when its CFAR finds something."""

import struct

import numpy as np

from rangevital.dsp.arrays import Complex, Real
from rangevital_drivers.ti.config import Config
from rangevital_drivers.ti.tlv import MAGIC

Tlv = tuple[int, bytes]  # type and payload

_HEADER = struct.Struct("<8s8I")
_SEGMENT_BYTES = 32  # A frame is padded to a multiple of this.


def pack_frame(tlvs: list[Tlv], *, version: int, platform: int, number: int, cycles: int = 0, points: int = 0) -> bytes:
    """Return a frame as the data port sends it."""
    body = b"".join(struct.pack("<II", kind, len(payload)) + payload for kind, payload in tlvs)
    length = -(-(_HEADER.size + len(body)) // _SEGMENT_BYTES) * _SEGMENT_BYTES
    header = _HEADER.pack(MAGIC, version, length, platform, number, cycles % 2**32, points, len(tlvs), 0)
    return (header + body).ljust(length, b"\x0f")


def int16_pairs(first: Real, second: Real) -> bytes:
    """Return the two parts of complex values, side by side."""
    return np.stack([first, second], axis=-1).round().astype("<i2").tobytes()


def cfar_detects(cells: Complex, config: Config) -> bool:
    """Tell whether the demo's CFAR finds anything in a map (range, antenna).

    The range test is the firmware's smallest-of test on the log magnitudes at zero Doppler. The other Doppler bins are
    taken to hold only noise, at the level of the median range bin. A threshold of 0 turns a test off.
    """
    along_range, along_doppler = config.cfar_tests()
    if not (along_range.threshold_db or along_doppler.threshold_db):
        return False
    level_db = 20 * np.log10(np.abs(cells) + 1).mean(axis=1)
    range_m = config.settings.chip_cell_m * np.arange(len(level_db))
    _, _, nearest_m, farthest_m = next(fov for fov in config.all_numbers("cfarFovCfg")[::-1] if fov[1] == 0)
    is_detected = (nearest_m <= range_m) & (range_m <= farthest_m)
    if along_doppler.threshold_db:
        is_detected &= level_db - np.median(level_db) > along_doppler.threshold_db
    if along_range.threshold_db:
        reach = along_range.guard_cells + along_range.window_cells
        padded_db = np.pad(level_db, reach, constant_values=np.inf)  # At either end only the inner window counts.
        window_db = np.lib.stride_tricks.sliding_window_view(padded_db, along_range.window_cells).mean(axis=1)
        noise_db = np.minimum(window_db[: len(level_db)], window_db[-len(level_db) :])
        is_detected &= level_db - noise_db > along_range.threshold_db
    return bool(is_detected.any())
