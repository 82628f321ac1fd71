"""The command port of a TI board. On an xWRL6432 it carries the frames too."""

import re
import time
from contextlib import suppress
from typing import NamedTuple

from rangevital.errors import LinkError
from rangevital.live.serial_port import Port
from rangevital_drivers.ti.config import FIRMWARE_NAMES, LOW_POWER_BAUD, Config, Firmware, firmware_of
from rangevital_drivers.ti.tlv import MAGIC

BOOT_BAUD = 115_200
_PROMPT = re.compile(rb"\w:/>")  # Frames may follow it at once.
_PROMPT_OR_FRAME = re.compile(_PROMPT.pattern + b"|" + re.escape(MAGIC))
_LOW_POWER_HEADER = re.compile(MAGIC.decode() + ".{8}\x32[\x64\x14]\x0a\x00", re.DOTALL)  # platform A6432 or A1432
_HELLO_S = 1.0
_REPLY_S = 5.0
_START_S = 15.0  # A start calibrates the front end, and an xWRL6432 writes the result to its flash.
_BOOT_TRIES = 6  # of _HELLO_S each; users report 2 s for a boot
_LAST_FRAME_S = 0.3  # An xWRL6432 stops after the frame under way, and its own profile has 250 ms.
_CHARACTER_S = 0.001  # An xWRL6432 loses characters that come faster.
_LONGEST_REPLY_BYTES = 1 << 16

# If one of these is refused, the frames are not what the .cfg says.
_SHAPING_COMMANDS = (
    "dfeDataOutputMode",
    "channelCfg",
    "adcCfg",
    "adcbufCfg",
    "profileCfg",
    "chirpCfg",
    "chirpComnCfg",
    "chirpTimingCfg",
    "frameCfg",
    "guiMonitor",
    "configDataPort",
)
# The console sends these at its own time.
_CONTROL_COMMANDS = "sensorStart", "sensorStop", "sensorWarmRst", "baudRate"
_WHY_RESET: dict[Firmware, str] = {
    "demo": "channelCfg, adcCfg and lowPower cannot change once it has run",
    "lab": "the vital-signs lab starts only once after each reset",
    "tracking": "the people-tracking firmware starts only once after each reset",
    "low-power": "an xWRL6432 starts only once after each reset",
}


def reset_advice(firmware: Firmware) -> str:
    """Say why this firmware may need its reset button."""
    return f"Press the board's reset button: {_WHY_RESET[firmware]}."


class _Reply(NamedTuple):
    text: str  # without the echo and the prompt
    has_ended: bool  # The firmware is ready again, and has not halted.

    @property
    def is_done(self) -> bool:
        return self.has_ended and "Done" in self.text and not re.search("Error|Ignored|Exception", self.text)

    @property
    def needs_reset(self) -> bool:
        return not self.has_ended or bool(re.search("Ignored|Exception", self.text))


class Console:
    """Sends one line at a time, and waits for the prompt."""

    firmware: Firmware  # once it is identified

    def __init__(self, name: str) -> None:
        self.port = Port(name, BOOT_BAUD)
        self.platform = ""
        self.version = ""
        self._baud = BOOT_BAUD
        self._types_slowly = True  # until it is known not to be an xWRL6432
        self._is_running = False
        self._passed_over: list[str] = []

    @property
    def name(self) -> str:
        """The firmware with its version."""
        return f"{FIRMWARE_NAMES[self.firmware]} ({self.version or 'version unknown'})"

    def answers(self) -> bool:
        """Tell whether there is a prompt, also at the speed that an xWRL6432 keeps from its last run."""
        if self._hello().has_ended:
            return True
        try:
            self._set_baud(LOW_POWER_BAUD)
        except LinkError:  # A port that lacks this speed has never run an xWRL6432.
            return False
        reply = self._hello()
        if not reply.has_ended and _LOW_POWER_HEADER.search(reply.text):
            raise LinkError(
                f"The board on {self.port.name} still runs, and takes no commands, as an xWRL6432 does after "
                "lowPowerCfg 1. Press the board's reset button."
            )
        return reply.has_ended

    def identify(self, expected: Firmware) -> Firmware:
        """Ask what the firmware is. If it has no list of commands, the `expected` one is believed."""
        facts = dict(re.findall(r"(Platform|mmWave SDK Version)\s*:\s*([\w.]+)", self._exchange("version").text, re.A))
        self.platform = facts.get("Platform", "")
        self.version = " ".join(facts.values())
        listing = self._exchange("help").text
        firmware = firmware_of(set(re.findall(r"\w+", listing, re.A)))
        if self.platform.upper().startswith("XWRL"):
            firmware = "low-power"
        if firmware is None and "sensorStart" not in listing and facts:
            firmware = expected
        if firmware is None:
            raise LinkError(
                f"The firmware on {self.port.name} ({self.version or 'without a version'}) is unknown. Flash TI's "
                "out-of-box demo for this board."
            )
        self.firmware = firmware
        self._types_slowly = firmware == "low-power"
        return firmware

    def configure(self, config: Config, notes: list[str]) -> None:
        """Stop the sensor and send the settings.

        TI's GUIs read no replies, and so many files have a line that the firmware refuses. It is passed over with a
        note, unless it shapes the frames.
        """
        if config.firmware != self.firmware:
            raise LinkError(
                f"{config.name} is for the {FIRMWARE_NAMES[config.firmware]}, but the board runs the {self.name}. "
                "Flash that firmware, or give a --config for this one."
            )
        self._clear()
        for number, line in config.lines:
            command = line.split()[0]
            if command in _CONTROL_COMMANDS or (reply := self._exchange(line)).is_done:
                continue
            failure = self._failure(f"Line {number} of {config.name}, {line!r},", reply)
            is_shaping = command in _SHAPING_COMMANDS or (command == "bpmCfg" and config.settings.coded_chirps)
            if is_shaping or reply.needs_reset:
                raise LinkError(f"{failure} {self._remedy(config, reply)}")
            # Our profiles serve several builds, of which some lack bpmCfg or calibData.
            if not (config.is_ours and "not recognized" in reply.text):
                self._passed_over.append(failure)
                notes.append(f"{failure} It was passed over.")
        if self.firmware == "low-power":
            self._switch_speed(f"baudRate {config.data_baud}", config.data_baud)

    def start(self, config: Config) -> None:
        """Start the sensor."""
        self._is_running = True
        if self.firmware == "low-power":
            reply = self._exchange("sensorStart 0 0 0 0", _START_S, _PROMPT_OR_FRAME)
            has_started = reply.is_done or MAGIC.decode() in reply.text
        else:
            reply = self._exchange("sensorStart")
            has_started = reply.is_done
        if not has_started:
            raise LinkError(
                " ".join([self._failure("The start", reply), *self._passed_over, self._remedy(config, reply)])
            )

    def close(self) -> None:
        """Stop the sensor if it was started, and let go of the port."""
        with suppress(LinkError):
            if self._is_running:
                self._exchange("sensorStop 0" if self.firmware == "low-power" else "sensorStop", _HELLO_S)
        self.port.close()

    def _clear(self) -> None:
        """Stop the sensor, and have it forget the last settings."""
        if self.firmware != "low-power":
            self._exchange("sensorStop")
            self._exchange("flushCfg")
            return
        if self._baud != BOOT_BAUD:  # It has run before, and is reported to send no frames again until it is reset.
            self._switch_speed("sensorWarmRst 1", BOOT_BAUD)
        self._exchange("sensorStop 0")  # Some builds start a profile of their own when they boot.
        list(self.port.read_for(_LAST_FRAME_S))

    def _switch_speed(self, line: str, baud: int) -> None:
        """Send a command of an xWRL6432 whose reply comes at another speed."""
        self._exchange(line, _HELLO_S, re.compile(re.escape(line.encode()) + rb"[\r\n]"))
        self._set_baud(baud)
        if not any(self._hello().has_ended for _ in range(_BOOT_TRIES)):
            raise LinkError(
                f"After {line!r}, the board on {self.port.name} does not answer at {baud} baud. Press the board's "
                "reset button."
            )

    def _set_baud(self, baud: int) -> None:
        self.port.set_baud(baud)
        self._baud = baud

    def _failure(self, what: str, reply: _Reply) -> str:
        outcome = "refused" if reply.has_ended else "not answered"
        return f"{what} was {outcome} by the {self.name}: {' '.join(reply.text.split())[:300]!r}."

    def _remedy(self, config: Config, reply: _Reply) -> str:
        if reply.needs_reset:
            return reset_advice(self.firmware)
        if config.is_ours:
            return (
                "This profile is rangevital's own. Press the board's reset button and try again. If that fails, give "
                "a --config for this firmware, and report the fault with `rangevital live ti --check`."
            )
        return "Correct the .cfg."

    def _hello(self) -> _Reply:
        """Send an empty line, which also ends any junk that came with the power."""
        self.port.drain()
        reply = self._exchange("", _HELLO_S)
        self.port.drain()
        return reply

    def _exchange(self, line: str, wait_s: float = _REPLY_S, end: re.Pattern[bytes] = _PROMPT) -> _Reply:
        self._type(f"{line}\n".encode())
        received = b""
        for data in self.port.read_for(wait_s):
            received = received[-_LONGEST_REPLY_BYTES:] + data
            if end.search(received):
                break
        text = received.decode("latin-1").replace(line, "", 1)
        return _Reply(re.sub(r"\w+:/>", "", text), has_ended=bool(end.search(received)))

    def _type(self, data: bytes) -> None:
        if not self._types_slowly:
            self.port.write(data)
            return
        for character in data:
            self.port.write(bytes([character]))
            time.sleep(_CHARACTER_S)
