"""What a release has promised still holds: additions pass, and a removal, rename, reorder or new default fails.

The data describe the last release. To renew them, run this file as a script with that release on the path.
"""

import dataclasses
import http.client
import inspect
import io
import json
import re
import tempfile
import tomllib
from contextlib import closing, redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pytest
import typer.main

import rangevital as rv
from rangevital.cli.main import app, main
from rangevital.live.dashboard import Dashboard

DATA = Path(__file__).parent / "data" / "released"
MODULES = "rangevital", "rangevital.dsp", "rangevital.plot", "rangevital.plugins"
ROUTES = "GET /", "GET /page.js", "GET /page.css", "GET /state", "POST /mark"
REQUIRED = "required"


def printed(*arguments):
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        main([str(argument) for argument in arguments])
    return text.getvalue()


def cw_recording():
    """5.8 GHz: 15 breaths a minute of ±2 mm, and 72 beats."""
    time_s = np.arange(1200) / 20
    toward_mm = 2 * np.sin(2 * np.pi * 0.25 * time_s) + 0.2 * np.sin(2 * np.pi * 1.2 * time_s)
    noise = np.random.default_rng(0).normal(0, 0.005, (len(time_s), 2)) @ [1, 1j]
    return rv.make_recording(0.3 + np.exp(1j * toward_mm / 4.113) + noise, frame_rate_hz=20, carrier_hz=5.8e9)


def arguments_of(function):
    """Describe each argument by its place, its kind and its default."""
    described = {}
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        default = re.sub(r" at 0x\w+", "", repr(argument.default))
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            default = "empty"
        elif argument.default is argument.empty:
            default = REQUIRED
        kind = argument.kind.description
        if argument.kind not in (argument.KEYWORD_ONLY, argument.VAR_KEYWORD):
            kind += f" {place}"
        described[argument.name] = f"{kind}: {default}"
    return described


def fields_of(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(getattr(kind, "_fields", ()))


def describe_class(kind):
    members = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("rangevital"):
            for name in [*vars(base), *inspect.get_annotations(base)]:
                member = getattr(kind, name, None)
                if not name.startswith("_") or (name == "__init__" and inspect.isfunction(member)):
                    members[name] = {"arguments": arguments_of(member)} if inspect.isfunction(member) else {}
    described = {"fields": fields_of(kind), "members": dict(sorted(members.items()))}
    if hasattr(kind, "_fields"):
        described["arguments"] = arguments_of(kind)
    return described


def describe_function(function):
    described = {"arguments": arguments_of(function)}
    with suppress(NameError):  # A type that is imported only for the type checker is none of ours.
        returned = get_type_hints(function).get("return")
        for kind in (returned, *get_args(returned)):
            if inspect.isclass(kind) and kind.__module__.startswith("rangevital"):
                described["returns"] = describe_class(kind)
                described["returns"]["members"].pop("__init__", None)  # Users get these, and do not make them.
                if hasattr(kind, "_fields"):
                    described["length"] = len(kind._fields)  # A longer tuple could not be unpacked as before.
    return described


def names():
    described = {}
    for module in map(import_module, MODULES):
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", [name for name in own if not name.startswith("_")]):
            value = getattr(module, name)
            entry = {}
            if inspect.isclass(value):
                entry = describe_class(value)
            elif callable(value):
                entry = describe_function(value)
            described[f"{module.__name__}.{name}"] = entry
    return described


def commands():
    root = typer.main.get_command(app)
    described = {}
    for name, command in {"rangevital": root, **root.commands}.items():
        arguments = {}
        for place, parameter in enumerate(command.params):
            default = REQUIRED if parameter.required else str(parameter.default)
            for flag in [*parameter.opts, *parameter.secondary_opts]:
                arguments[flag if flag.startswith("-") else f"argument {place}"] = (
                    f"{'switch' if getattr(parameter, 'is_flag', False) else parameter.nargs}: {default}"
                )
        described[name] = {"arguments": arguments}
    return described


def entry_points():
    project = tomllib.loads((Path(rv.__file__).parents[1] / "pyproject.toml").read_text())["project"]
    groups = project["entry-points"] | {"scripts": project["scripts"]}
    return {group: {name: {} for name in entries} for group, entries in groups.items()}


def stages():
    """Read each stage's parameters and their defaults from the catalogue."""
    described = {}
    for block in printed("pipelines").partition("\nStages")[2].split("\n\n")[1:]:
        described[block.split()[0]] = dict(re.findall(r"^ {8}(\w+) = (.+?):", block, flags=re.MULTILINE))
    return described


def presets():
    """Describe the presets' settings. Their stages are keys, so that more may be put between them."""
    described = {}
    for name in re.findall(r"^  (\S+)$", printed("pipelines").partition("\nStages")[0], flags=re.MULTILINE):
        document = tomllib.loads(printed("pipelines", name))
        in_order = {}
        for table in document.pop("stage"):
            label = table.pop("name")
            while label in in_order:
                label += " again"
            in_order[label] = table
        described[name] = document | {"in order": in_order}
    return described


def results():
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        rv.save(cw_recording(), folder / "a.nc")
        rv.save(cw_recording(), folder / "b.nc")
        printed("process", folder / "a.nc", folder / "b.nc", "--step", 30, "--jobs", 1, "--out-dir", folder / "out")
        tables = {
            path.name: path.read_text().splitlines()[0].split(",") for path in sorted(folder.glob("out/[!b]*.csv"))
        }
    vitals = rv.process(cw_recording(), step_s=30)
    variables = {name: f"{each.dims} in {each.attrs.get('units')}" for name, each in vitals.variables.items()}
    return {"variables": variables, "attributes": {name: {} for name in vitals.attrs}, "tables": tables}


def routes():
    described = {}
    with closing(Dashboard("127.0.0.1:0")) as server:
        for route in ROUTES:
            method, path = route.split()
            with closing(http.client.HTTPConnection(*server.server_address)) as connection:
                connection.request(method, path, "label" if method == "POST" else None)
                response = connection.getresponse()
                described[route] = f"{response.status} {response.getheader('Content-Type')}"
    return described


PARTS = {part.__name__: part for part in (names, commands, entry_points, stages, presets, results, routes)}


def broken_promises(released, now, where=""):
    """Yield each way in which `now` is more than an addition to `released`."""
    if isinstance(released, dict):
        for key, value in released.items():
            if key in now:
                yield from broken_promises(value, now[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
        if where.endswith("/arguments"):
            yield from (f"{where}/{key} is new and required" for key in now.keys() - released if REQUIRED in now[key])
        if where.endswith("/in order") and [key for key in now if key in released] != list(released):
            yield f"{where} has changed"
    elif isinstance(released, list):
        if now[: len(released)] != released:
            yield f"{where} began with {released}, and is now {now}"
    elif str(released).endswith(REQUIRED):
        if not now.startswith(released.removesuffix(REQUIRED)):  # A required argument may gain a default.
            yield f"{where} was {released}, and is now {now}"
    elif now != released:
        yield f"{where} was {released}, and is now {now}"


@pytest.mark.parametrize("part", PARTS)
def test_the_released_surface_is_kept(part):
    released = json.loads((DATA / f"{part}.json").read_text())
    assert released
    assert list(broken_promises(released, PARTS[part]())) == []


@pytest.mark.parametrize("preset", json.loads((DATA / "presets.json").read_text()) if __name__ != "__main__" else [])
def test_a_pipeline_file_that_the_release_printed_gives_the_right_rates(preset):
    vitals = rv.process(cw_recording(), pipeline=DATA / f"{preset}.toml", step_s=60)
    assert vitals.breathing_bpm.item() == pytest.approx(15, abs=0.5)
    assert vitals.heart_bpm.item() == pytest.approx(72, abs=1)


@pytest.mark.parametrize(
    ("changed", "is_kept"),
    [
        (lambda iq, order=2, more=0, *, also=1, gain=1: None, True),
        (lambda iq=None, order=2, *, gain=1: None, True),
        (lambda iq, order=2: None, False),
        (lambda samples, order=2, *, gain=1: None, False),
        (lambda iq, more=0, order=2, *, gain=1: None, False),
        (lambda iq, order=3, *, gain=1: None, False),
        (lambda iq, *, order=2, gain=1: None, False),
        (lambda iq, order=2, *, gain=1, needed: None, False),
    ],
)
def test_only_additions_to_a_signature_pass(changed, is_kept):
    released = describe_function(lambda iq, order=2, *, gain=1: None)
    assert (not list(broken_promises(released, describe_function(changed)))) is is_kept


@pytest.mark.parametrize(
    ("now", "columns_kept", "stages_kept"), [("abc", 1, 1), ("acb", 0, 1), ("ba", 0, 0), ("a", 0, 0)]
)
def test_columns_may_be_added_at_the_end_and_stages_anywhere(now, columns_kept, stages_kept):
    assert any(broken_promises(["a", "b"], list(now))) != columns_kept
    assert any(broken_promises(dict.fromkeys("ab", 0), dict.fromkeys(now, 0), "/in order")) != stages_kept


if __name__ == "__main__":
    for part_name, describe in PARTS.items():
        (DATA / f"{part_name}.json").write_text(json.dumps(describe(), indent=1) + "\n")
    for preset_name in presets():
        (DATA / f"{preset_name}.toml").write_text(printed("pipelines", preset_name))
