"""Finding a TI board's command port and its data port."""

from contextlib import ExitStack, closing, suppress

from rangevital.errors import LinkError
from rangevital.live.serial_port import find_ports
from rangevital_drivers.ti.console import Console


def board_ports(port: str | None, data_port: str | None) -> list[str]:
    """Return the command port, and then the data port if that is known. A port that was given wins over the search."""
    if port and data_port:
        return list(dict.fromkeys([port, data_port]))
    if port:
        with suppress(LinkError):  # An xWRL6432 needs no second port.
            return [port, *(name for name in find_ports("ti", 2, port) if name != port)]
        return [port]
    pair = find_ports("ti", 2, data_port)
    return sorted(pair, key=lambda name: name == data_port)


def open_console(names: list[str], opened: ExitStack) -> Console:
    """Return the console of the first of these ports that has a prompt. It is closed with `opened`."""
    for name in names:
        with ExitStack() as trial:
            console = trial.enter_context(closing(Console(name)))
            if console.answers():
                opened.push(trial.pop_all())
                return console
    raise LinkError(
        f"No TI board answers on {' or '.join(names)}. Press the board's reset button. Then check its power, that its "
        "SOP switches are in functional mode, and that firmware is flashed."
    )
