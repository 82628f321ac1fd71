"""`rangevital live`."""

import json
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rangevital.cli import options
from rangevital.cli.terminal import show, stop_on_terminate, tell
from rangevital.errors import SettingsError

_SOURCES = "ti, ti-dca1000, x4m03, distance2go, gnuradio, lsl or replay"
_FOR_LINKS = "config", "frame_rate_hz", "carrier_hz", "tone_hz", "antennas"


def _outlet(*flags: str, **more: Any) -> Any:
    return typer.Option(*flags, rich_help_panel="Outputs", **more)


@options.with_reading
def live(
    source: Annotated[str, typer.Argument(help=f"{_SOURCES}.")],
    target: Annotated[
        str | None, typer.Argument(help="The file to replay, an LSL stream, or what --port takes.")
    ] = None,
    port: Annotated[
        str | None, typer.Option(help="A serial port; for gnuradio, tcp://HOST:PORT or udp://HOST:PORT.")
    ] = None,
    data_port: Annotated[
        str | None, typer.Option(help="TI's second serial port; for the DCA1000, UDP [HOST:]PORT.")
    ] = None,
    card: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="The DCA1000, if it is not as delivered.")
    ] = None,
    speed: Annotated[float | None, typer.Option(help="Of a replay: 1 is real time, and 0 has no limit.")] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Test the radar for about 12 s, and give verdicts in place of rates.")
    ] = False,
    bug_report: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="With --check: save the commands and raw bytes to a new file, such as a.zip."
        ),
    ] = None,
    duration: options.Duration = None,
    window: options.Window = None,
    step: options.Step = 1.0,
    pipeline: options.Pipeline = "auto",
    assignments: options.Set = None,
    breathing_band: options.BreathingBand = None,
    heart_band: options.HeartBand = None,
    record: Annotated[
        Path | None, _outlet(metavar="PATH", help="Save every frame to a new file, such as a.rvrec.")
    ] = None,
    record_lsl: Annotated[
        list[str] | None, _outlet(metavar="NAME", help="Save this LSL stream too. May be repeated.")
    ] = None,
    jsonl: Annotated[bool, _outlet("--jsonl", help="Print each row as a line of JSON, and nothing else.")] = False,
    dashboard: Annotated[bool, _outlet("--dashboard", help="Serve a live page.")] = False,
    listen: Annotated[str, _outlet(metavar="HOST:PORT", help="The dashboard's address.")] = options.LISTEN,
    lsl: Annotated[bool, _outlet("--lsl", help="Publish waveforms, rates and events as LSL streams.")] = False,
    lsl_iq: Annotated[bool, _outlet("--lsl-iq", help="Publish those, and the raw I/Q.")] = False,
    lsl_name: Annotated[str, _outlet(metavar="NAME", help="What the streams' names begin with.")] = "rangevital",
    mqtt: Annotated[str | None, _outlet(metavar="URL", help="Publish the rows to mqtt://HOST:PORT/TOPIC.")] = None,
    record_dir: Annotated[
        Path | None,
        _outlet(metavar="DIR", help="Where the dashboard's Record button saves.", show_default="the working folder"),
    ] = None,
    *,
    reading: options.Reading,
) -> None:
    """Run a radar, and show its rates as they come. Ctrl-C ends it."""
    from rangevital.cli.live_display import Display
    from rangevital.live import lsl_in, outlets
    from rangevital.live.dashboard import Dashboard
    from rangevital.live.session import Session
    from rangevital.live.source import open_source
    from rangevital.pipeline.config.settings import make_settings

    settings = make_settings(window, step, pipeline, True, breathing_band, heart_band, options.overrides(assignments))
    if target and port:
        raise SettingsError(f"Both {target} and --port are given. Leave one out.")
    if record_lsl and not (record or dashboard):
        raise SettingsError("--record-lsl needs --record, or --dashboard with its Record button.")
    if record_dir and not dashboard:
        raise SettingsError("--record-dir is for the dashboard's Record button. Add --dashboard, or use --record PATH.")
    if record_dir and record_dir.is_file():
        raise SettingsError(f"--record-dir {record_dir} is a file. Give a folder.")
    given = {name: reading.pop(name, None) for name in _FOR_LINKS}
    given |= {name: reading.pop(name) for name in ("flip_phase", "min_range_m") if name in reading}
    if "start_time" in reading:
        raise SettingsError("A live run takes its times from this computer's clock. Leave --start-time out.")
    given |= {"port": target or port, "data_port": data_port, "card": card, "speed": speed, "reading": reading or None}
    if bug_report and not check:
        raise SettingsError("--bug-report saves a check. Add --check.")
    if check:
        from rangevital.cli.live_check import run_check

        outputs = {"--record": record, "--dashboard": dashboard, "--lsl": lsl, "--lsl-iq": lsl_iq, "--mqtt": mqtt}
        for flag in filter(outputs.get, outputs):
            raise SettingsError(f"--check has no use for {flag}. Leave it out; --bug-report saves a check's frames.")
        run_check(source, given, duration, bug_report, jsonl=jsonl)
        return
    told_notes: list[str] = []

    def tell_note(note: str) -> None:
        told_notes.append(note)
        tell(f"note: {note}")

    with ExitStack() as stack, suppress(KeyboardInterrupt, BrokenPipeError):
        stop_on_terminate(stack)
        server = stack.enter_context(closing(Dashboard(listen))) if dashboard else None
        broker = stack.enter_context(closing(outlets.MqttOutlet(mqtt))) if mqtt else None
        beside = lsl_in.SideRecorder(record_lsl or ())
        opened = open_source(source, record=record, duration_s=duration, on_note=tell_note, **given)
        session = Session(stack.enter_context(opened), settings, record_dir or Path())
        stack.enter_context(closing(beside)).start(session.source)
        if lsl or lsl_iq:
            streams = outlets.LslOutlets(lsl_name, session.source.layout, session.monitor, with_iq=lsl_iq)
            session.frame_takers.append(streams.send_frames)
            session.row_takers.append(streams.send_rows)
        if broker:
            session.row_takers.append(broker.send_rows)
            session.problems.append(lambda: broker.problem)
        if server:
            server.state, server.mark = session.state, session.mark
            server.set_recording = session.set_recording
            tell(f"The dashboard is at {server.url}")
        display = stack.enter_context(closing(Display(session, settings, rows_shown=not jsonl, told_notes=told_notes)))
        for rows in session.steps():
            for row in rows if jsonl else ():
                show(json.dumps(row))
            display.update(rows)
