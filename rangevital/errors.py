"""Expected failures. A message names the file, the value, the likely cause and the remedy."""

import difflib
from collections.abc import Iterable


class RangevitalError(Exception):
    """Base of every expected failure."""


class FormatError(RangevitalError):
    """A file is missing, unreadable, or not what its settings say."""


class DataError(RangevitalError, ValueError):
    """The samples cannot support what was asked: too short, too slow, or the wrong shape."""


class SettingsError(RangevitalError, ValueError):
    """An option, pipeline or radar setting is missing or cannot work."""


class OutputError(RangevitalError):
    """A result cannot be written."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> SettingsError:
    """Return the error for a name that is not among `known`, with the nearest valid one."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return SettingsError(f"There is no {kind} {name!r}.{hint} Choose from: {', '.join(choices) or 'none'}.")
