"""XeThru recordings: a data file, the meta file, or a folder with all the parts."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital.errors import FormatError
from rangevital.io.dates import utc_text
from rangevital.io.frames import Timeline
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital_drivers.xethru import meta as meta_file
from rangevital_drivers.xethru.records import Layout, find_layout, find_records, to_recording

_LOOK_BYTES = 1 << 15  # five of the longest records
_LONGEST_BREAK = 100  # frames between the parts of one recording


def _layout(path: Path) -> Layout | None:
    return find_layout(Stream.of_files(path).read(0, _LOOK_BYTES).tobytes())


def _dat_files(folder: Path) -> list[Path]:
    """A recorder that starts new folders puts them one level down."""
    found = (path for pattern in ("*", "*/*") for path in folder.glob(pattern))
    return sorted((path for path in found if path.suffix.lower() == ".dat" and path.is_file()), key=lambda p: p.name)


def _is_meta(path: Path) -> bool:
    return Stream.of_files(path).read(0, 4).tobytes() == meta_file.MAGIC


def _gather(path: Path) -> tuple[dict[Path, Layout], Path | None]:
    """Return the data files to read, with their layouts, and the meta file."""
    if path.is_file() and not _is_meta(path):
        if (layout := _layout(path)) is None:
            raise FormatError("It has no records of a XeThru data file. Check the file, and --format.")
        beside = (folder / meta_file.NAME for folder in (path.parent, path.absolute().parent.parent))
        return {path: layout}, next((meta for meta in beside if meta.is_file()), None)
    files = _dat_files(path if path.is_dir() else path.parent)
    metas = [file for file in files if _is_meta(file)] if path.is_dir() else [path]
    if len(metas) > 1:
        raise FormatError(
            f"It holds {len(metas)} XeThru recordings. Name the folder of one, such as {metas[0].parent}."
        )
    listed = meta_file.read_meta(metas[0]).files if metas else []
    if any(file.name.lower() in listed for file in files):
        files = sorted(
            (file for file in files if file.name.lower() in listed), key=lambda p: listed.index(p.name.lower())
        )
    layouts = {file: layout for file in files if (layout := _layout(file))}
    if not layouts:
        raise FormatError("It has no XeThru data file with radar frames. Record datafloat or baseband I/Q.")
    kinds = {(layout.pattern, "_ap_" in file.name.lower()): file.name for file, layout in layouts.items()}
    if len(kinds) > 1:
        raise FormatError(f"It holds several kinds of frames, as in {' and '.join(kinds.values())}. Name one file.")
    return layouts, metas[0] if metas else None


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    layouts, meta_path = _gather(path)
    files, layout, notes = list(layouts), next(iter(layouts.values())), list[str]()
    meta = meta_file.read_meta(meta_path) if meta_path else None
    if meta and len(meta.files) > 1 and not any(file.name.lower() in meta.files for file in files):
        notes.append(f"{meta_file.NAME} lists other files, and was not used.")
        meta = None
    parts, before, spare_bytes = [], 0, 0
    for number, file in enumerate(files):
        stream = Stream.of_files(file)
        offsets, counters, spare = find_records(stream, layout)
        times_s = np.full(len(offsets), np.nan)
        if meta:
            own = meta._replace(entries=meta.entries[meta.entries["size"] == layout.size])
            times_s = own.times_s(
                meta.files.index(file.name.lower()) if file.name.lower() in meta.files else number, offsets
            )
        parts.append((before + offsets, counters, times_s))
        before, spare_bytes = before + stream.size, spare_bytes + spare
    offsets, counters, times_s = (np.concatenate(column) for column in zip(*parts, strict=True))
    steps = [int(later[0]) - int(earlier[-1]) for earlier, later in pairwise(own for _, own, _ in parts if len(own))]
    if not meta and not all(0 < step < _LONGEST_BREAK for step in steps):
        raise FormatError("Its data files do not follow each other, so they are several recordings. Name the files.")
    if len(files) > 1:
        notes.append(f"The {len(files)} parts {files[0].name} to {files[-1].name} were joined.")
    elif meta and len(meta.files) > 1 and path.is_file():
        notes.append(f"It is one of {len(meta.files)} files of a recording. Name the folder to read all its parts.")
    if spare_bytes:
        notes.append(f"{spare_bytes} bytes are of cut or damaged frames, and were left out.")
    timeline = Timeline(counters, notes)
    if meta and meta.files and offsets[-1] - offsets[0] > 1.1 * layout.size * len(meta.entries):
        notes.append(f"{meta_file.NAME} lists fewer frames than there are, so it is another's, and was not used.")
        times_s[:] = np.nan
    clock = meta_file.fit_clock(timeline.frames, times_s[timeline.records], notes)
    missing = f"XeThru data files hold no frame rate, and no {meta_file.NAME} with their times lies beside them"
    frame_rate_hz = options.rate_hz(clock[0] if clock else None, notes, missing)
    if clock and options.frame_rate_hz is None:
        notes.append(f"The frame rate was fitted to the times in {meta_file.NAME}.")
    return to_recording(
        Stream.of_files(*files),
        offsets,
        timeline,
        layout,
        options,
        frame_rate_hz=frame_rate_hz,
        first_m=meta_file.first_range_m(files[0].parent),
        start_time=utc_text(meta.start_s + clock[1]) if meta and clock else None,
        notes=notes,
    )


def _detect(path: Path, head: bytes) -> Match:
    if path.is_dir():
        files = [file for file in _dat_files(path) if file.name.lower().startswith("xethru_")]
        if any(file.parent == path for file in files):
            return Match.CERTAIN
        # Folders below are parts of one recording only if one meta file lists them all. Else they are a study.
        metas = [file for file in files if _is_meta(file)]
        listed = {*meta_file.read_meta(metas[0]).files, metas[0].name.lower()} if len(metas) == 1 else set()
        folders = {file.parent for file in files if file.name.lower() in listed}
        is_one = folders and all(entry in folders for entry in path.iterdir() if not entry.name.startswith("."))
        return Match.CERTAIN if is_one else Match.NO
    if head.startswith(meta_file.MAGIC):
        return Match.CERTAIN
    return Match.CERTAIN if _layout(path) else Match.NO


READER = Reader((".dat",), _detect, _read, options=("frame_rate_hz",), reads_folders=True)
