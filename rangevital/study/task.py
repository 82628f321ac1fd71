"""The work on one recording. A task is plain data and gives plain data, so that it can run in any process."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import rangevital
from rangevital import schema
from rangevital.errors import NotRadarError, RangevitalError
from rangevital.evaluation.agreement import Comparison, compare
from rangevital.io import adjust
from rangevital.io.atomic import DiskFullError, all_or_none, is_out_of_room, out_of_room
from rangevital.io.netcdf import holds_vitals, open_vitals, save, stored_attribute
from rangevital.io.reasons import count_reasons, window_reasons
from rangevital.io.registry import open_recording
from rangevital.io.table import check_tables, table_paths, write_tables
from rangevital.pipeline.config.settings import Settings
from rangevital.pipeline.outputs.provenance import provenance
from rangevital.pipeline.run import process_with
from rangevital.report.summary import summarise_vitals
from rangevital.study.code_digest import code_digest
from rangevital.study.inputs import Input, digest_of

_SIDE_ENDINGS = ".cfg", ".xml", ".json", ".toml", ".par", "_meta.dat", "_timestamp.csv"


class Task(NamedTuple):
    """Without a `stem` nothing is written, and without a `reference` nothing compared."""

    input: Input
    settings: Settings
    reading: dict[str, Any]
    stem: Path | None = None
    report: bool = False
    resume: bool = False
    reference: dict[str, Any] | None = None  # the keywords of `compare`

    @property
    def outputs(self) -> list[Path]:
        """Its result, its tables with the main one first, and its report."""
        if self.stem is None:
            return []
        result, table, page = (
            self.stem.with_name(self.stem.name + ending) for ending in (".vitals.nc", ".csv", ".html")
        )
        return [result, *table_paths(table).values(), *[page] * self.report]


class Outcome(NamedTuple):
    """What became of a task: done, resumed, skipped (it is no recording), repeated (it counts already) or failed."""

    status: str
    reason: str = ""
    pipeline: str = ""
    lines: tuple[str, ...] = ()
    figures: dict[str, Any] | None = None
    comparison: Comparison | None = None
    source_digest: str | None = None
    compared_reasons: Mapping[schema.Vital, list[str]] | None = None  # for each window of the comparison's person
    is_disk_full: bool = False


def run_task(task: Task, progress: Callable[[float], None] | None = None) -> Outcome:
    """Do a task. No failure goes beyond it."""
    try:
        return _run(task, progress)
    except DiskFullError as error:
        return Outcome("failed", str(error), is_disk_full=True)
    except RangevitalError as error:
        is_other = isinstance(error, NotRadarError) and task.input.is_found
        named = str(error) if task.input.path.name in str(error) else f"{task.input.path}: {error}"
        return Outcome("skipped" if is_other else "failed", named)
    except Exception as error:  # noqa: BLE001  (A fault of ours in one file must not cost a study its night.)
        if isinstance(error, OSError) and is_out_of_room(error):
            return Outcome("failed", str(out_of_room("A temporary file or a cache", error)), is_disk_full=True)
        return Outcome("failed", f"{task.input.path}: an unexpected {error!r}. Please report this, with the file.")


def _run(task: Task, progress: Callable[[float], None] | None) -> Outcome:
    if task.stem is None and holds_vitals(task.input.path):
        vitals = open_vitals(task.input.path)
        if "start_time" in task.reading:
            adjust.set_start(vitals, task.reading["start_time"])
        return _outcome("done", vitals, _compared(task, vitals))
    if task.resume and (earlier := _earlier(task)) is not None:
        return _outcome("resumed", earlier, _compared(task, earlier))
    with open_recording(task.input.path, **task.reading) as recording:
        check_tables(task.outputs)
        fingerprint = _fingerprint(task, recording.attrs.get(schema.CONFIG))  # The file may grow meanwhile.
        vitals = process_with(recording, task.settings, progress)
        vitals.attrs[schema.FINGERPRINT] = fingerprint
        vitals.attrs[schema.SOURCE_DIGEST] = digest_of(task.input.path)
        replaced = _replaced(task, vitals)
        comparison = _compare_and_write(task, vitals, recording)
    outcome = _outcome("done", vitals, comparison)
    return outcome._replace(lines=(*outcome.lines, *replaced))


def _compare_and_write(task: Task, vitals: xr.Dataset, recording: xr.Dataset) -> Comparison | None:
    """Write the outputs as one set. A failed comparison or report leaves the rates, but not for `--resume`."""
    comparison, failure = None, None
    with all_or_none():
        if task.stem:
            write_tables(vitals, task.outputs[1])
        try:
            comparison = _compared(task, vitals)
            if task.report:
                rangevital.write_report(vitals, task.outputs[-1], recording, comparison, **(task.reference or {}))
        except DiskFullError:
            raise
        except Exception as error:  # noqa: BLE001  (raised again below)
            vitals.attrs[schema.FINGERPRINT] = ""
            failure = error
        if task.stem:
            save(vitals, task.outputs[0])  # last, as it vouches for the others
    if failure:
        raise failure
    return comparison


def _replaced(task: Task, vitals: xr.Dataset) -> list[str]:
    """Participants' files often share a name."""
    earlier = stored_attribute(task.outputs[0], schema.SOURCE_DIGEST) if task.stem else None
    if earlier and earlier != vitals.attrs[schema.SOURCE_DIGEST]:
        return ["note: This replaced the results of a different recording. To keep two, give the folder above them."]
    return []


def _compared(task: Task, vitals: xr.Dataset) -> Comparison | None:
    return compare(vitals, **task.reference) if task.reference else None


def _outcome(status: str, vitals: xr.Dataset, comparison: Comparison | None) -> Outcome:
    figures: dict[str, Any] = {"windows": vitals.sizes[schema.WINDOW], "people": vitals.sizes[schema.PERSON]}
    counts = sum(vitals[rate].count(schema.WINDOW).values for rate, _ in schema.RATES.values())
    clearest = vitals.isel({schema.PERSON: int(np.argmax(counts))})
    for vital, (rate, _) in schema.RATES.items():
        given = clearest[rate].to_series().dropna()
        figures |= {f"{vital}_windows": len(given), f"median_{rate}": given.median() if len(given) else None}
        reasons = count_reasons(clearest, vital)
        figures[schema.REASONS[vital]] = reasons[0][0] if reasons else None
    notes = {schema.NOTES: " ".join(vitals.attrs[schema.NOTES].splitlines())}
    lines, digest = tuple(summarise_vitals(vitals)), vitals.attrs.get(schema.SOURCE_DIGEST)
    outcome = Outcome(status, "", vitals.attrs[schema.PIPELINE], lines, figures | notes, comparison, digest)
    if comparison is None:
        return outcome
    compared = vitals.sel({schema.PERSON: comparison.person})
    return outcome._replace(compared_reasons={vital: window_reasons(compared, vital) for vital in schema.RATES})


def _earlier(task: Task) -> xr.Dataset | None:
    with suppress(RangevitalError, OSError):
        if task.stem and all(path.exists() for path in task.outputs):
            vitals = open_vitals(task.outputs[0])
            if vitals.attrs.get(schema.FINGERPRINT) == _fingerprint(task, vitals.attrs.get(schema.CONFIG)):
                return vitals
    return None


def _fingerprint(task: Task, config_name: str | None) -> str:
    """Sum up the code, the settings, and the size and date of the input, its parts and its side files."""
    path, reference = task.input.path, task.reference if task.report else None
    files = _files_of(path)
    named = task.reading.get("config"), config_name and path.parent / config_name, (reference or {}).get("reference")
    files |= {Path(each) for each in named if each and Path(each).is_file()}
    outputs = {each.resolve() for each in task._replace(report=True).outputs}
    states = sorted(
        {(each.name, each.stat().st_size, each.stat().st_mtime_ns) for each in files if each.resolve() not in outputs}
    )
    by_name = [
        {key: Path(value).name if key in ("config", "reference") else value for key, value in (each or {}).items()}
        for each in (task.reading, reference)
    ]
    stated = [by_name, provenance(task.settings), task.report, states, code_digest()]
    return hashlib.sha256(json.dumps(stated, sort_keys=True, default=str).encode()).hexdigest()


def _files_of(path: Path) -> set[Path]:
    """Return a recording's files: those of its name, and the side files beside it that are named after no other."""
    if path.is_dir():
        return set(filter(Path.is_file, path.rglob("*")))
    family = {each: re.split(r"(?i)\.|_raw_|_logfile", each.name)[0] for each in {path, *path.parent.iterdir()}}
    named = {name for each, name in family.items() if not each.name.lower().endswith(_SIDE_ENDINGS)}
    return {each for each, name in family.items() if (name == family[path] or name not in named) and each.is_file()}
