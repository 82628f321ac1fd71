"""The command port of a TI board."""

import re
from contextlib import suppress

from rangevital.errors import LinkError
from rangevital.live.serial_port import Port
from rangevital_drivers.ti.config import FIRMWARE_NAMES, Config, Firmware, firmware_of

BAUD = 115_200
_PROMPT = re.compile(rb"\w:/>\s*$")
_HELLO_S, _REPLY_S = 1.0, 5.0
_RESET = "Press the board's reset button: channelCfg, adcCfg and lowPower cannot change once it has run."


class Console:
    """Sends one line at a time, and waits for the prompt."""

    def __init__(self, name: str) -> None:
        self.port, self.version, self._is_running = Port(name, BAUD), "", False
        self.firmware: Firmware | None = None

    def answers(self) -> bool:
        """Tell whether there is a prompt. The empty line also ends any junk that came with the power."""
        self.port.drain()
        found = self._exchange("", _HELLO_S)[1]
        self.port.drain()
        return found

    def identify(self, expected: Firmware) -> Firmware:
        """Ask what the firmware is. If it has no list of commands, the `expected` one is believed."""
        facts = dict(re.findall(r"^\s*(Platform|mmWave SDK Version)\s*:\s*(\S+)", self._exchange("version")[0], re.M))
        self.version = " ".join(facts.values())
        listing = self._exchange("help")[0]
        self.firmware = firmware_of(set(re.findall(r"\w+", listing)))
        if self.firmware is None and "sensorStart" not in listing and facts:
            self.firmware = "lab" if "vitalsignsdemo" in listing.lower() else expected
        if self.firmware is None:
            raise LinkError(
                f"The firmware on {self.port.name} ({self.version or 'without a version'}) is unknown. Flash TI's "
                "out-of-box demo for this board."
            )
        return self.firmware

    def configure(self, config: Config) -> None:
        """Stop the sensor and send every line but `sensorStart`."""
        assert self.firmware is not None
        if config.firmware != self.firmware:
            raise LinkError(
                f"{config.name} is for the {FIRMWARE_NAMES[config.firmware]}, but the board runs the {self._name}. "
                "Flash that firmware, or give a --config for this one."
            )
        self._exchange("sensorStop")
        for number, line in config.lines:
            if not line.startswith(("sensorStart", "sensorStop")):
                self._command(line, f"Line {number} of {config.name}")

    def start(self) -> None:
        """Start the sensor."""
        self._is_running = True
        self._command("sensorStart", "The start")

    def close(self) -> None:
        """Stop the sensor if it was started, and let go of the port."""
        with suppress(LinkError):
            if self._is_running:
                self._exchange("sensorStop", _HELLO_S)
        self.port.close()

    @property
    def _name(self) -> str:
        return f"{FIRMWARE_NAMES[self.firmware or 'demo']} ({self.version or 'version unknown'})"

    def _command(self, line: str, what: str) -> None:
        reply, has_prompt = self._exchange(line)
        said = [text.strip() for text in re.split(r"[\r\n]+", reply) if text.strip() != line and ":/>" not in text]
        is_done = "Done" in said and not any(text.startswith(("Error", "Ignored")) for text in said)
        is_old_demo = line.startswith("calibData") and "not recognized" in reply
        if has_prompt and (is_done or is_old_demo):
            return
        raise LinkError(
            f"{what}, {line!r}, was {'refused' if has_prompt else 'not answered'} by the {self._name}: "
            f"{' '.join(said).strip()[:300]!r}. "
            f"{'Correct the .cfg.' if has_prompt and 'Ignored' not in reply else _RESET}"
        )

    def _exchange(self, line: str, wait_s: float = _REPLY_S) -> tuple[str, bool]:
        self.port.write(f"{line}\n".encode())
        reply = b""
        for data in self.port.read_for(wait_s):
            reply = (reply + data)[-(1 << 16) :]
            if _PROMPT.search(reply[-64:]):
                return reply.decode("latin-1"), True
        return reply.decode("latin-1"), False


def silent_board(*ports: str) -> LinkError:
    """Return the error for ports without a prompt."""
    return LinkError(
        f"No TI board answers on {' or '.join(ports)}. Press its reset button. Then check its power, that its SOP "
        "switches are in functional mode, and that firmware is flashed."
    )
