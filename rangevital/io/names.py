"""The names of columns and variables, as people write them."""

import re

from rangevital.errors import unknown_name

TIME_WORDS = {"t", "time", "times", "timestamp", "timestamps", "zeit", "second", "seconds", "tick", "unix", "sec"}


def words(name: str) -> list[str]:
    """Split the last part of a name into lower-case words and numbers. Any spelling of "a minute" becomes bpm."""
    name = re.sub(r"(?i)(/|per[ _]?)\s*min(ute)?(?![a-z])|min\^?-1", "_bpm", name)
    own = name.rpartition("/")[2] if not re.search(r"[\s(\[]", name) else name
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", own).lower())


def is_other_ecg_wave(name: str) -> bool:
    """Tell whether a name is of the P, Q, S or T wave, as NeuroKit2's ECG_T_Peaks is. It is neither time nor beats."""
    return bool(re.search(r"(?i:ecg)[_ ][PQST][_ ](?i:peak|onset|offset)|(?<![A-Za-z])[PQST][_ -]?(?i:wave)", name))


def choose_by_name(wanted: str, names: list[str], numbered: bool = False) -> str:
    """Return the name that the user means: in any letter case, without its group, or by the column's number."""
    wanted = wanted.strip().lstrip("/")
    tests = (
        lambda name: name == wanted,
        lambda name: name.lower() == wanted.lower(),
        lambda name: words(name) == words(wanted),
    )
    for test in tests:
        if len(found := [name for name in names if test(name)]) == 1:
            return found[0]
    if numbered and wanted.isascii() and wanted.isdigit() and 1 <= int(wanted[:9]) <= len(names):
        return names[int(wanted) - 1]
    raise unknown_name("column" if numbered else "variable", wanted, names)
