"""Ways out for live results: Lab Streaming Layer and MQTT."""

import json
import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import LinkError, SettingsError, require
from rangevital.io.record import Frames
from rangevital.io.table import Row
from rangevital.live.lsl_in import lsl_behind_s
from rangevital.live.monitor import Monitor

_RATES = {
    schema.PERSON: "number",
    schema.BREATHING_RATE: "1/min",
    schema.BREATHING_CONFIDENCE: "probability",
    schema.HEART_RATE: "1/min",
    schema.HEART_CONFIDENCE: "probability",
    schema.RANGE_M: "meters",
    schema.ANGLE: "degrees",
    schema.MOVEMENT: "mm/s",
    schema.STATE: "code",
}
_STATES = [state.value for state in schema.State]
_MOST_WAITING_ROWS, _CONNECT_S = 36_000, 5.0
_MOST_IQ_CHANNELS = 4096


class LslOutlets:
    """The streams NAME-rates, NAME-events, NAME-waves (with the person's number from the second on) and NAME-iq."""

    def __init__(self, name: str, layout: xr.Dataset, monitor: Monitor | None, *, with_iq: bool) -> None:
        self._pylsl, self._name, self._monitor, self._id = require("pylsl", "lsl"), name, monitor, uuid.uuid4().hex
        self._rates = self._outlet("rates", "Vitals", _RATES, 0)
        self._events = self._outlet("events", "Markers", {"event": "text"}, 0, "string")
        self._waves: dict[int, Any] = {}
        self._iq = None
        if monitor:
            self._wave_outlet(1)
        if with_iq:
            if schema.IQ not in layout or 2 * layout[schema.IQ][0].size > _MOST_IQ_CHANNELS:
                raise SettingsError(f"--lsl-iq needs I and Q of at most {_MOST_IQ_CHANNELS // 2} cells. Use --record.")
            names = [
                f"{part}_{channel}_{cell}" for channel, cell in np.ndindex(layout[schema.IQ].shape[1:]) for part in "iq"
            ]
            self._iq = self._outlet("iq", "Radar", dict.fromkeys(names, "counts"), schema.validate_recording(layout))

    def _outlet(self, name: str, kind: str, units: dict[str, str], rate_hz: float, number: str = "float32") -> Any:
        info = self._pylsl.StreamInfo(f"{self._name}-{name}", kind, len(units), rate_hz, number, f"{self._id}-{name}")
        channels = info.desc().append_child("channels")
        for label, unit in units.items():
            channel = (
                channels.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
            )
            if label == schema.STATE:
                channel.append_child_value("codes", " ".join(_STATES))
        return self._pylsl.StreamOutlet(info)

    def _wave_outlet(self, person: int) -> Any:
        assert self._monitor is not None
        if person not in self._waves:
            units, name = (
                dict.fromkeys(schema.WAVEFORMS, "millimeters") | {"in_mm": "flag"},
                f"waves{f'-{person}' * (person > 1)}",
            )
            self._waves[person] = self._outlet(name, "Displacement", units, self._monitor.job.setup.frame_rate_hz)
        return self._waves[person]

    def send_frames(self, frames: Frames) -> None:
        """Publish the I/Q, if that was asked for."""
        if self._iq and frames.valid.any():
            parts = frames.samples[frames.valid].astype(np.complex64).view(np.float32)
            self._iq.push_chunk(parts.reshape(len(parts), -1), (frames.unix_s[frames.valid] - lsl_behind_s()).tolist())

    def send_rows(self, rows: Sequence[Row], unix_s: float) -> None:
        """Publish a window's rows at the time of its last frame, and the waveforms and events that it brought."""
        behind_s = lsl_behind_s()
        for row in rows:
            coded = row | {schema.STATE: _STATES.index(row[schema.STATE])}
            self._rates.push_sample(
                [np.nan if coded[name] is None else coded[name] for name in _RATES], unix_s - behind_s
            )
        for waves in self._monitor.new_waves() if self._monitor else ():
            values = np.vstack([waves.values, np.full(len(waves.unix_s), waves.in_mm)]).T
            self._wave_outlet(waves.person).push_chunk(values.tolist(), (waves.unix_s - behind_s).tolist())
        for event in self._monitor.new_events() if self._monitor else ():
            self._events.push_sample([f"{event.kind} {event.person}"], event.unix_s - behind_s)


class MqttOutlet:
    """Publishes each row as JSON, at least once. While the broker is away, ten hours of rows can wait."""

    def __init__(self, url: str) -> None:
        mqtt, self.dropped = require("paho.mqtt.client", "mqtt"), 0
        try:
            parts = urlsplit(url)
            port = parts.port or {"mqtt": 1883, "mqtts": 8883}[parts.scheme]
            self._topic = unquote(parts.path).strip("/") or "rangevital/rows"
            if (
                parts.scheme not in ("mqtt", "mqtts")
                or not parts.hostname
                or set("+#") & set(self._topic + "#" * bool(parts.fragment))
            ):
                raise ValueError
        except (ValueError, KeyError) as error:
            raise SettingsError(
                "--mqtt needs a URL like mqtt://HOST:1883/TOPIC or mqtts://USER:PASSWORD@HOST/TOPIC."
            ) from error
        self._last: Any = None
        self._broker, self._full = f"{parts.hostname}:{port}", mqtt.MQTT_ERR_QUEUE_SIZE
        self._client, answered, reasons = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), threading.Event(), list[Any]()

        def on_connect(client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
            reasons[:] = [reason]
            answered.set()

        self._client.on_connect = on_connect
        self._client.max_queued_messages_set(_MOST_WAITING_ROWS)
        self._client.reconnect_delay_set(1, 4)
        if parts.username:
            self._client.username_pw_set(unquote(parts.username), unquote(parts.password or ""))
        if parts.scheme == "mqtts":
            self._client.tls_set()
        try:
            self._client.connect(parts.hostname, port, keepalive=10)
        except OSError as error:
            raise LinkError(
                f"The MQTT broker {self._broker} cannot be reached ({error}). Start it, or check the URL."
            ) from error
        self._client.loop_start()
        if not answered.wait(_CONNECT_S) or reasons[0].is_failure:
            self._client.loop_stop()
            raise LinkError(
                f"The MQTT broker {self._broker} said: {[*reasons, 'nothing'][0]}. Check the port and the login."
            )

    @property
    def problem(self) -> str:
        """What is wrong, or nothing."""
        is_well = self._client.is_connected() and not self.dropped
        return "" if is_well else f"The MQTT broker {self._broker} is or was away; {self.dropped} rows could not wait."

    def send_rows(self, rows: Sequence[Row], unix_s: float) -> None:
        """Publish a window's rows."""
        for row in rows:
            self._last = self._client.publish(self._topic, json.dumps(row), qos=1)
            self.dropped += self._last.rc == self._full

    def close(self) -> None:
        """Wait a moment for the last row to arrive, and disconnect."""
        with suppress(RuntimeError, ValueError):
            if self._last:
                self._last.wait_for_publish(2)
        self._client.disconnect()
        self._client.loop_stop()
