"""From files, folders, patterns and a manifest to a list of recordings, each with its own options."""

import glob
import hashlib
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rangevital.errors import FormatError, RangevitalError, SettingsError, nearest_hint
from rangevital.io import dates
from rangevital.io.dates import utc_text
from rangevital.io.delimited import read_cells
from rangevital.io.netcdf import holds_vitals
from rangevital.io.registry import is_folder_recording, is_later_part, output_stem
from rangevital.io.table import is_our_table
from rangevital.io.text import read_text, setting
from rangevital.pipeline.config.parameters import parse_assignment

_WILDCARD = re.compile(r"[*?\[]")
_SAMPLE_BYTES = 1 << 16
_TRUTH = {"true": True, "yes": True, "1": True, "x": True, "false": False, "no": False, "0": False}


class Input(NamedTuple):
    """A recording, or a result."""

    path: Path
    name: str  # of its outputs, with the folders below the one that was searched
    is_found: bool = False  # in a folder or by a pattern, so that it may be something else
    options: Mapping[str, Any] = {}  # from a manifest, by the keywords of the library
    extras: Mapping[str, str] = {}  # a manifest's other columns


def stem_of(path: Path) -> str:
    """Return a recording's stem, also from the name of its result."""
    return output_stem(path).removesuffix(".vitals") if path.suffix == ".nc" else output_stem(path)


def reference_of(path: Path, pattern: object) -> str:
    """Return the reference of a recording or a result, with {stem}, {folder} and {file} filled in."""
    names = {"{stem}": stem_of(path), "{folder}": str(path.parent), "{file}": str(path)}
    return re.sub("|".join(map(re.escape, names)), lambda found: names[found[0]], str(pattern))


def digest_of(path: Path) -> str:
    """Tell recordings apart, wherever they are moved, by their files' sizes and three samples of the bytes of each."""
    digest = hashlib.sha256()
    for each in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        with each.open("rb") as file:
            digest.update(b"%d" % (size := each.stat().st_size))
            for start in (0, size // 2, max(0, size - _SAMPLE_BYTES)):
                file.seek(start)
                digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()[:16]


def expand(arguments: Iterable[Path], *, results_too: bool = False) -> list[Input]:
    """Search folders, and expand patterns, which Windows leaves to each program."""
    inputs: list[Input] = []
    for given in arguments:
        if (given.exists() and (given.is_file() or is_folder_recording(given))) or not (
            given.exists() or _WILDCARD.search(str(given))
        ):
            inputs.append(Input(given, stem_of(given)))
            continue
        root = (
            given
            if given.exists()
            else Path(*itertools.takewhile(lambda part: not _WILDCARD.search(part), given.parts))
        )
        matches = [given] if given.exists() else map(Path, sorted(glob.glob(str(given), recursive=True)))  # noqa: PTH207
        found = [
            path for path in dict.fromkeys(p for match in matches for p in _walk(match)) if _is_input(path, results_too)
        ]
        if not found:
            raise FormatError(f"{given} {'holds' if given.exists() else 'matches'} no recording. Check the path.")
        inputs += [Input(path, (path.parent.relative_to(root) / stem_of(path)).as_posix(), True) for path in found]
    return list({(each.path, each.name): each for each in inputs}.values())


def _walk(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    if not path.is_dir() or is_folder_recording(path) or not os.access(path, os.R_OK | os.X_OK):
        yield path
    elif path.resolve() not in above:  # A link may lead back up.
        for entry in sorted(path.iterdir()):
            yield from () if entry.name.startswith(".") else _walk(entry, above | {path.resolve()})


def _is_input(path: Path, results_too: bool) -> bool:
    try:
        is_ours = path.suffix in (".html", ".png") or (
            path.suffix == ".csv" and path.stat().st_size and is_our_table(path)
        )
        return not (is_ours or is_later_part(path) or (path.suffix == ".nc" and holds_vitals(path) and not results_too))
    except OSError:
        return True  # Its task will say what is wrong.


def read_manifest(
    path: Path, kinds: Mapping[str, tuple[str, type]], date_order: str | None, zone: str | None
) -> list[Input]:
    """Read a table with the column `file`. `kinds` has the keyword and the type for each column that is an option."""
    try:
        rows = read_cells(read_text(path).split("\n"), "file")
        if not rows:
            raise FormatError("It lists no file. Add a row for each recording.")
        for column in rows[0][1].keys() - kinds.keys() - {"file", "name", "participant", ""}:
            if hint := nearest_hint(column, [*kinds, "participant"], cutoff=0.85):
                raise SettingsError(f"Its column {column!r} is no option.{hint} If not, give it a more distinct name.")
        stamps = [row["start_time"] for _, row in rows if row.get("start_time")]
        order = (
            date_order
            or next(filter(None, (row.get("date_order") for _, row in rows)), None)
            or dates.date_order(stamps)
        )
        return [_manifest_input(path.parent, number, row, kinds, order, zone) for number, row in rows]
    except RangevitalError as error:
        raise type(error)(f"{path}: {error}") from error


def _manifest_input(
    folder: Path, number: int, row: dict[str, str], kinds: Mapping[str, tuple[str, type]], order: str, zone: str | None
) -> Input:
    def beside(text: str) -> Path:
        return folder / text.replace("\\", "/")

    options: dict[str, Any] = {}
    for column, text in ((column, text) for column, text in row.items() if text and column in kinds):
        (keyword, kind), what = kinds[column], f"In line {number}, {column}"
        if kind is bool:
            if text.lower() not in _TRUTH:
                raise SettingsError(f"{what} is {text!r}. Write yes or no.")
            options[keyword] = _TRUTH[text.lower()]
        elif kind in (float, int):
            options[keyword] = kind(setting(text, what, -1e15))
        elif kind is tuple:
            options[keyword] = tuple(
                setting(edge, what) for edge in [*re.split(r"\s*(?:to|[-–\s])\s*", text, maxsplit=1), None][:2]
            )
        elif kind is dict:
            options[keyword] = dict(map(parse_assignment, text.split()))
        elif keyword == "start_time":
            options[keyword] = utc_text(
                dates.parse_moment(text, row.get("time_zone") or zone, row.get("date_order") or order)
            )
        else:
            is_relative = kind is Path and not text.startswith(("{folder}", "{file}"))
            options[keyword] = str(beside(text)) if is_relative and (beside(text).exists() or "." in text) else text
    if not row.get("file"):
        raise FormatError(f"Its line {number} names no file. Fill that in, or delete the line.")
    path = beside(row["file"])
    inside = Path(row["file"].replace("\\", "/")).parent
    name = row.get("name") or ((Path() if inside.anchor or ".." in inside.parts else inside) / stem_of(path)).as_posix()
    if Path(name).anchor or ".." in re.split(r"[/\\]", name):
        raise SettingsError(f"In line {number}, the name {name!r} leads out of --out-dir. Choose a plain one.")
    extras = {column: text for column, text in row.items() if column not in (*kinds, "file", "name", "")}
    return Input(path, name, False, options, extras)
