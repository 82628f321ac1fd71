"""The command that is running, written out again with the options that a refusal suggested."""

import shlex
from collections.abc import Iterable

import typer

from rangevital.io.missing_option import SUGGESTION
from rangevital.io.shell import for_shell


def suggested_command(context: typer.Context, refusals: Iterable[str]) -> str | None:
    """Return the whole command, if every refusal suggests the same options."""
    suggestions = {refusal.partition(SUGGESTION)[2] for refusal in refusals}
    if len(suggestions) != 1 or not (added := shlex.split(suggestions.pop())):
        return None
    parts = ["rangevital", str(context.info_name)]
    for parameter in context.command.params:
        value = context.params.get(str(parameter.name))
        if value is None or value == () or value == [] or str(value) == str(parameter.default):
            continue
        values = [str(each) for each in (value if isinstance(value, list | tuple) else [value])]
        flag = parameter.opts[0]
        if flag in added:
            continue
        if parameter.param_type_name == "argument":
            parts += values
        elif isinstance(value, bool):
            parts += [flag] if value else parameter.secondary_opts[:1]
        elif parameter.multiple:
            parts += [part for each in values for part in (flag, each)]
        else:
            parts += [flag, *values]
    return for_shell(*parts, *added)
