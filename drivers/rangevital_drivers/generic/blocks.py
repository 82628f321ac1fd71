"""Serial text in which blocks of I and of Q values take turns under title lines, as a Sense2GoL prints them."""

import re

import numpy as np

from rangevital.errors import FormatError
from rangevital.io.containers import Array

_TITLE = re.compile(r"\W*([IQ])(?:[ _-]+(?:raw|samples?|data|values?|channel))*\W*", re.IGNORECASE)
_SEPARATORS = re.compile(r"[\s,;]+")


def has_blocks(lines: list[str]) -> bool:
    """Tell whether the first lines hold titles of both I and Q, each on a line of its own."""
    return {title[1].upper() for line in lines[:2000] if len(line) < 200 and (title := _TITLE.fullmatch(line))} == {
        "I",
        "Q",
    }


def read_blocks(lines: list[str], notes: list[str]) -> dict[str, Array]:
    """Return I and Q over (block, value). A damaged block keeps its place, as NaN."""
    frames: list[dict[str, list[float]]] = []
    values: list[float] = []
    for line in lines:
        if len(line) < 200 and (title := _TITLE.fullmatch(line)):
            part = title[1].upper()
            if part == "I" or not frames or part in frames[-1]:
                frames.append({})
            values = frames[-1][part] = []
        else:
            values += [_number(cell) for cell in _SEPARATORS.split(line) if cell]
    length = int(np.median([len(block) for frame in frames for block in frame.values()]))
    whole = [[len(frame.get(part, ())) for part in "IQ"] == [length, length] for frame in frames]
    if not length or sum(whole) < len(frames) / 4:
        raise FormatError("Its blocks of I and Q values are empty, or of unequal lengths. Record it again.")
    if not all(whole):
        notes.append(f"Blocks that are cut or damaged, and not used: {whole.count(False)} of {len(frames)}.")
    lost = [np.nan] * length
    return {
        part: Array.of(np.array([frame[part] if ok else lost for frame, ok in zip(frames, whole, strict=True)]))
        for part in "IQ"
    }


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
