"""Which signal of a reference is what: by its name, or as the user says."""

from collections.abc import Mapping

import numpy as np

from rangevital.errors import SettingsError, unknown_name
from rangevital.io.missing_option import MissingOptionError
from rangevital.io.names import TIME_WORDS, choose_by_name, is_other_ecg_wave, words
from rangevital.io.references import INTERVAL_WORDS, ReferenceOptions, Signal
from rangevital.schema import Vital

_BREATHING, _RATE = {"breath", "breathing", "resp", "respiration", "respiratory", "rsp"}, {"rate", "bpm", "rpm"}
_BELT = {"belt", "thorax", "thor", "chest", "abdomen", "force", "airflow", "pzt", "rip"}
_PEAKS = {"peaks", "peak"}
# Each role's vital, and the sets of words of which a name must have one each. Earlier ones are preferred.
ROLES: dict[str, tuple[Vital, list[list[set[str]]]]] = {
    "beats": ("heart", [[_PEAKS | {"beats", "beat", "rpeaks", "qrs"}]]),
    "ecg": ("heart", [[{"ecg", "ekg", "mlii", "ii"}]]),
    "pulse": ("heart", [[{"ppg", "pleth", "pulse", "bvp"}]]),
    "heart-rate": ("heart", [[{"hr", "pr", "heartrate"}], [{"heart", "pulse", "ecg", "ppg", "beats"}, _RATE]]),
    "intervals": ("heart", [[INTERVAL_WORDS - {"interval", "intervals"}], [{"interval", "intervals"}]]),
    "breaths": ("breathing", [[{"breaths"}], [_BREATHING, _PEAKS]]),
    "belt": ("breathing", [[_BREATHING | _BELT]]),
    "breathing-rate": ("breathing", [[{"br"}], [_BREATHING | {"breaths", "rr"}, _RATE]]),
}
_ABOUT_A_SIGNAL = {"reminder", "alarm", "alert", "quality", "status"}
_USUAL_CHOICE = {"r", "ii", "mlii", "clean", "thorax"}


def choose_roles(
    signals: dict[str, Signal], options: ReferenceOptions, duration_s: float, known_roles: Mapping[str, str]
) -> dict[str, str]:
    """Return the name for each role, one for each vital at most.

    `known_roles`, by name, come before what names tell. The recording's `duration_s` only guides advice.
    """
    stated = {role: name for role, name in options.roles.items() if role != "time"}
    for role in stated.keys() - ROLES.keys():
        raise unknown_name("role in --channels called", role, [*ROLES, "time"])
    if len({ROLES[role][0] for role in stated}) < len(stated):
        raise SettingsError(f"--channels {options.channels} names two signals for one vital. Leave one out.")
    if stated:
        return {role: _stated_name(name, list(signals)) for role, name in stated.items()}

    candidates: dict[Vital, tuple[str, list[str]]] = {}
    for role, (vital, _) in ROLES.items():
        if found := [name for name in signals if known_roles.get(name) == role]:
            candidates.setdefault(vital, (role, found))
    for role, (vital, _) in ROLES.items():
        if found := [name for name in signals if _tells(name, role)]:
            candidates.setdefault(vital, (role, found))
    likeliest = {
        role: max(found, key=lambda name: bool(_USUAL_CHOICE & set(words(name)))) for role, found in candidates.values()
    }
    for role, found in candidates.values():
        if len(found) > 1:
            raise MissingOptionError(
                f"It has several signals that may be the {role}: {found}. Choose with --channels {role}=NAME.",
                "channels",
                [as_channels(likeliest)],
            )
    if not likeliest:
        raise MissingOptionError(
            f"None of its signals, {list(signals)[:12]}, has a telling name. Say what they are with --channels "
            f"ROLE=NAME; the roles are {', '.join(ROLES)}.",
            "channels",
            _by_values(signals, duration_s),
        )
    return likeliest


def as_channels(roles: dict[str, str]) -> str:
    """Write the name for each role as `--channels` takes it."""
    return ",".join(f"{role}={name}" for role, name in roles.items())


def _stated_name(wanted: str, names: list[str]) -> str:
    """One part of a name is enough, such as CH1 of "ECG100C CH1"."""
    having = [name for name in names if wanted.lower() in name.lower().split()]
    try:
        return choose_by_name(wanted, names, numbered=True)
    except SettingsError:
        if len(having) != 1:
            raise
        return having[0]


def _tells(name: str, role: str) -> bool:
    vital, signs = ROLES[role]
    has = set(words(name))
    if has & _ABOUT_A_SIGNAL or is_other_ecg_wave(name):
        return False
    if has & _RATE and not role.endswith("rate"):
        return False
    if role in ("beats", "intervals") and has & _BREATHING:
        return False
    if vital == "heart" and role != "intervals" and has & {"interval", "intervals"}:
        return False
    if role == "intervals" and has & {"pr", "qt", "qrs", "sample", "sampling", "time"} and not has & {"rr", "ibi"}:
        return False
    return any(all(has & part for part in sign) for sign in signs)


def _by_values(signals: dict[str, Signal], duration_s: float) -> list[str]:
    """A bare list is of beats if it rises, and of intervals if they add up to about the recording's length."""
    if len(signals) != 1:
        return []
    name, (values, *_) = next(iter(signals.items()))
    values = values[np.isfinite(values)]
    if len(values) < 3 or (np.diff(values) > 0).all():
        return [f"beats={name}"]
    fits = any(0.3 < unit_s * values.sum() / duration_s < 10 for unit_s in (1, 1e-3))
    return [f"intervals={name}"] if fits and not TIME_WORDS & set(words(name)) else []
