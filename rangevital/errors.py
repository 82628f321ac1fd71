"""Expected failures. A message names the file, the value, the likely cause and the remedy."""

import difflib
import importlib
import re
from collections.abc import Iterable
from typing import Any


class RangevitalError(Exception):
    """Base of every expected failure."""


class FormatError(RangevitalError):
    """A file is missing, unreadable, or not what its settings say."""


class NotRadarError(FormatError):
    """A file is something else than a radar's samples, and so is passed over in a folder."""


class DataError(RangevitalError, ValueError):
    """The samples cannot support what was asked: too short, too slow, or the wrong shape."""


class SettingsError(RangevitalError, ValueError):
    """An option, pipeline or radar setting is missing or cannot work."""


class OutputError(RangevitalError):
    """A result cannot be written."""


class LinkError(RangevitalError):
    """A live device, or the way to it, does not work."""


def require(module: str, extra: str) -> Any:
    """Import a library that only some users need, or say how to install it."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # pylsl raises the second where its wheel has no liblsl.
        raise SettingsError(
            f'This needs {module}, which cannot be imported ({error}). In the clone, run: pip install ".[{extra}]"'
        ) from error


def nearest_hint(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """Return a sentence, after a space, that offers the known name nearest to `name`; nothing if none is near."""
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, 1, cutoff)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> SettingsError:
    """Return the error for a name that is not among `known`, with the nearest valid one."""
    choices = sorted(known)
    hint = nearest_hint(name, choices)
    return SettingsError(f"There is no {kind} {name!r}.{hint} Choose from: {', '.join(choices) or 'none'}.")


def flag_of(keyword: str) -> str:
    """Return the flag for one of the library's keywords, which end in their unit."""
    return "--" + re.sub("_(hz|m|s|bpm)$", "", keyword).replace("_", "-")
