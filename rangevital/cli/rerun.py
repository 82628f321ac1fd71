"""The command that is running, written out again with the options that a refusal suggested."""

import shlex
from collections.abc import Collection, Iterable

import typer

from rangevital.io.missing_option import COMMAND, OWN_OUT_DIR, SUGGESTION
from rangevital.io.shell import for_shell

_NOT_FOR_ONE_FILE = "file", "files", "--manifest", "--json"  # A suggested `process` names its own file.


def suggested_command(context: typer.Context, refusals: Iterable[str]) -> str | None:
    """Return the whole command, if every refusal suggests the same options."""
    suggestions = {refusal.partition(SUGGESTION)[2] for refusal in refusals}
    if len(suggestions) != 1 or not (added := shlex.split(suggestions.pop())):
        return None
    return for_shell("rangevital", str(context.info_name), *_given_words(context, without=added), *added)


def with_given_flags(context: typer.Context, refusal: str) -> str:
    """If a reader's refusal ends in a `process` command, add the user's flags that the reader never saw."""
    last_line = refusal.rpartition("\n")[2]
    if not last_line.startswith(COMMAND):
        return refusal
    given = _given_words(context, without={*last_line.split(), *_NOT_FOR_ONE_FILE} - {"--out-dir"})
    if "--out-dir" in given:
        refusal = refusal.removesuffix(f" --out-dir {OWN_OUT_DIR}")
    return f"{refusal} {for_shell(*given)}".rstrip()


def _given_words(context: typer.Context, *, without: Collection[str]) -> list[str]:
    """Spell the arguments and options that differ from their defaults, but for those of these names or flags."""
    parts: list[str] = []
    for parameter in context.command.params:
        value = context.params.get(str(parameter.name))
        if value is None or value == () or value == [] or str(value) == str(parameter.default):
            continue
        if any(name in without for name in (*parameter.opts, *parameter.secondary_opts)):
            continue
        values = [str(each) for each in (value if isinstance(value, list | tuple) else [value])]
        flag = parameter.opts[0]
        if parameter.param_type_name == "argument":
            parts += values
        elif isinstance(value, bool):
            parts += [flag] if value else parameter.secondary_opts[:1]
        elif parameter.multiple:
            parts += [part for each in values for part in (flag, each)]
        else:
            parts += [flag, *values]
    return parts
