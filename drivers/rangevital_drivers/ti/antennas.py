"""Where the virtual antennas of TI's 60 GHz boards lie, as TI's own people-tracking profiles state it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rangevital.dsp.arrays import Complex, Real
from rangevital.errors import SettingsError, unknown_name
from rangevital_drivers.ti.settings import Settings


class Board(NamedTuple):
    """Each field has a value for RX 1 to 4 with TX 1, then with TX 2 and TX 3. Places are in half wavelengths."""

    x: ArrayLike
    y: ArrayLike
    sign: ArrayLike  # -1 for a receiver that is fed from the other side


BOARDS = {
    "isk": Board([0, -1, -2, -3, -2, -3, -4, -5, -4, -5, -6, -7], [-1] * 4 + [0] * 4 + [-1] * 4, [1] * 12),
    "aop": Board(
        [-1, -1, 0, 0, -3, -3, -2, -2, -1, -1, 0, 0], [-1, 0, -1, 0, -3, -2, -3, -2, -3, -2, -3, -2], [1, -1] * 6
    ),
    "ods": Board(
        [0, 0, -1, -1, -2, -2, -3, -3, -2, -2, -3, -3], [0, -1, -1, 0, 0, -1, -1, 0, -2, -3, -3, -2], [1, -1, -1, 1] * 3
    ),
}


AOP_OR_ODS = (
    "Angles are withheld, as an AOP and an ODS board look alike here and their antennas differ. Give --antennas aop or "
    "--antennas ods."
)


def antenna_places(
    settings: Settings, named: str | None, notes: list[str], *, map_type: int | None = None, channels: int = 0
) -> tuple[Real, Real, Real] | None:
    """Return x, y and the added phase of each channel, or None if the board is unknown.

    The channels are those of raw samples, or the `channels` of the demo's TLV of `map_type`.
    """
    board = _board(settings, named, map_type)
    if board is None:
        if named is None and map_type == 8:
            notes.append(AOP_OR_ODS)
        return None
    x, y, sign = (np.reshape(part, (3, 4)).astype(float) for part in board)
    phasors = _phasors(sign, np.array(settings.channel_gains), is_map=map_type is not None)
    receivers = [index for index in range(4) if settings.receiver_mask >> index & 1]
    masks = [settings.transmitters[chirps[0]] for chirps in settings.chirp_groups]
    if settings.coded_chirps:
        return None  # Which transmitter the code turns is not in the settings.
    if map_type == 4:
        masks = [mask for mask in masks if mask != 2] or masks  # TX 2 of an ISK is for elevation, and is left out.
    rows = []
    for mask in masks:
        used = [index for index in range(3) if mask >> index & 1] or [0]
        # Transmitters that send together have no common phase with the others, so their row stands apart.
        apart = 100 * mask * (len(used) > 1)
        rows.append([x[used].mean(axis=0), y[used].mean(axis=0) + apart, np.angle(phasors[used[0]])])
    places = np.array(rows)[..., receivers].swapaxes(0, 1).reshape(3, -1)
    if places.shape[1] < 2 or (map_type and places.shape[1] != channels):
        return None
    if named is None and settings.geometry is None:
        notes.append(f"Directions take the board for an IWR6843{_guess(settings, map_type).upper()} (see --antennas).")
    return places[0], places[1], places[2]


def _phasors(sign: Real, gains: Complex, *, is_map: bool) -> Complex:
    """Return the factor that each virtual antenna adds, from its sign and the `.cfg`'s calibration `gains`."""
    if len(gains) != sign.size:
        return sign.astype(complex)
    gains = gains.reshape(sign.shape)
    includes_signs = bool(np.any(gains.real < 0))
    if not is_map:
        return gains if includes_signs else gains * sign
    # The demo has applied the gains to its map. Bare signs may be another board's; measured gains are this one's.
    if np.isin(gains, (1, -1)).all():
        return gains * sign
    return np.ones_like(gains) if includes_signs else sign.astype(complex)


def _board(settings: Settings, named: str | None, map_type: int | None) -> Board | None:
    if named == "none":
        return None
    if named is not None:
        if named not in BOARDS:
            raise unknown_name("board for --antennas", named, [*BOARDS, "none"])
        if settings.coded_chirps:
            raise SettingsError("With bpmCfg, give --antennas as the place of each channel, such as 0,1,2,3,4,5,6,7.")
        return BOARDS[named]
    if settings.geometry is not None:
        return Board(*settings.geometry)
    return BOARDS.get(_guess(settings, map_type))


def _guess(settings: Settings, map_type: int | None) -> str:
    """The signs in TI's calibration line tell the boards apart. The 77 GHz boards are not known."""
    if settings.start_hz > 70e9:
        return ""
    signs = np.sign(np.real(settings.channel_gains)).tolist()
    for name in ("aop", "ods"):
        if signs == BOARDS[name].sign:
            return name
    # An AOP and an ODS both send TLV 8, and both have six antennas that are fed from the other side.
    return "" if map_type == 8 or signs.count(-1) == 6 else "isk"
