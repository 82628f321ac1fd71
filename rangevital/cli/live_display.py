"""What the terminal shows of a live run: a few lines that are redrawn, or else a line for each row."""

import sys
import time

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from rangevital import schema
from rangevital.cli.terminal import printable, show, tell
from rangevital.io.reasons import reason_text
from rangevital.io.table import Row
from rangevital.live.session import Session
from rangevital.pipeline.config.settings import Settings

_REDRAW_S, _STALE_S = 0.25, 2.0
_NO_BREATH_S = 10.0  # the usual least length of an apnoea; the dashboard's page.js has the same


def describe_row(row: Row) -> str:
    """Return a row as one line."""
    no_breath = _no_breath(row)
    parts = [
        f"{row[schema.END]:7.1f} s",
        f"person {row[schema.PERSON]}" if row[schema.PERSON] else "",
        f"{row[schema.STATE]:12}",
        no_breath,
    ]
    for vital, (rate, confidence) in schema.RATES.items() if row[schema.PERSON] else ():
        basis = "firmware's own" if row[confidence] is None else f"{row[confidence]:.2f}"
        if no_breath and vital == "breathing":
            basis = "old"  # Its confidence is about the breaths before the pause.
        unit = schema.RATE_UNITS[vital]
        if row[rate] is None:
            parts.append(f"{vital}     -".ljust(len(f"{vital} 000.0 {unit} (0.00)")))
        else:
            parts.append(f"{vital} {row[rate]:5.1f} {unit} ({basis})")
    parts.append("" if row[schema.RANGE_M] is None else f"{row[schema.RANGE_M]:.2f} m")
    if row[schema.PERSON]:  # Otherwise the state says it all.
        parts.append(_why_withheld(row))
    return "  ".join(filter(None, parts))


def highlighted(lines: list[str]) -> Text:
    """Return the lines for a terminal, with a held breath in red and the breathing rate from before it struck out."""
    text = Text(printable("\n".join(lines), sys.stdout), no_wrap=False)
    text.highlight_regex(r"no breath for \d+ s", "bold white on red")
    text.highlight_regex(r"[\d.]+(?= breaths/min \(old\))", "dim strike")
    return text


def _no_breath(row: Row) -> str:
    since_breath_s = row.get(schema.SINCE_BREATH)
    if since_breath_s is not None and since_breath_s >= _NO_BREATH_S:
        return f"no breath for {int(since_breath_s)} s"
    return ""


def _why_withheld(row: Row) -> str:
    reasons = {vital: row[name] for vital, name in schema.REASONS.items() if row[name]}
    if len(reasons) > 1 and reasons["breathing"] == reasons["heart"]:
        return f"no rates: {reason_text(reasons['heart'])}"
    return "; ".join(f"no {vital} rate: {reason_text(reason)}" for vital, reason in reasons.items())


class Display:
    """Notes and problems go to standard error. So does the link's health, at the end and whenever frames go missing."""

    def __init__(self, session: Session, settings: Settings, *, rows_shown: bool, told_notes: list[str]) -> None:
        self._told_notes = told_notes  # before the device was started
        self._session, self._settings, self._rows_shown = session, settings, rows_shown
        self._notes, self._problem, self._missing, self._drawn_s = 0, "", 0, 0.0
        self._live = Live(auto_refresh=False) if rows_shown and Console().is_terminal else None
        tell(
            f"{session.source.layout.attrs[schema.DEVICE]} is running. The first rates come after "
            f"{settings.window_s:g} s."
        )
        if self._live:
            self._live.start()

    def update(self, rows: list[Row]) -> None:
        """Show new rows, and whatever else has changed."""
        source = self._session.source
        for note in source.notes[self._notes :]:
            self._notes += 1
            if note not in self._told_notes:
                tell(f"note: {note}")
        for row in rows if self._rows_shown and not self._live else ():
            show(describe_row(row))
        if time.monotonic() < self._drawn_s + (_REDRAW_S if self._live else _STALE_S):
            return
        self._drawn_s, health, problem = time.monotonic(), source.health, self._session.problem
        if health.problem and any(note.endswith(health.problem) for note in source.notes):
            problem = problem.replace(health.problem, "The notes say what is wrong.")
        missing = health.lost + health.frozen + health.dropped + health.unrecorded
        if self._live:
            self._live.update(highlighted(self._lines(problem)), refresh=True)
        elif (bool(problem), missing) != (bool(self._problem), self._missing):
            tell(f"{self._health()}. {problem}".strip())
        self._problem, self._missing = problem, missing

    def close(self) -> None:
        """Leave the last picture, and sum up."""
        if self._live:
            self._live.stop()
        self._live, self._drawn_s = None, float("inf")
        self.update([])
        source = self._session.source
        if source.has_phase and source.health.frames < self._settings.window_s * source.layout.attrs[schema.FRAME_RATE]:
            tell(f"note: It ended before a --window of {self._settings.window_s:g} s was full, so there are no rates.")
        tell(self._health())

    def _health(self) -> str:
        health = self._session.source.health
        frozen = f"{health.frozen} frozen, " if health.frozen else ""
        return (
            f"{health.frames} frames at {health.frame_rate_hz:.1f} a second: {health.lost} lost, {frozen}"
            f"{health.dropped} dropped, {health.unrecorded} unrecorded, {health.reconnections} reconnections"
        )

    def _lines(self, problem: str) -> list[str]:
        view, health = self._session.view, self._session.source.health
        now_s = health.frames / self._session.source.layout.attrs[schema.FRAME_RATE]
        fresh = [row for row in view.latest_rows() if now_s - row[schema.END] < 2 * (_STALE_S + self._settings.step_s)]
        lines = [describe_row(row) for row in fresh if health.age_s < _STALE_S] or [f"{now_s:7.1f} s  no fresh rates"]
        if health.age_s < _STALE_S and (chest := view.chest(view.shown_person(None))):
            wave = np.nan_to_num(np.array(chest["breathing"], dtype=float))[:: max(1, round(chest["rate_hz"] / 3.5))][
                -70:
            ]
            bars = "▁▂▃▄▅▆▇█" if "utf" in (sys.stdout.encoding or "").lower() else "_.,-~=*^"
            lines.append("".join(bars[int(7.99 * level)] for level in (wave - wave.min()) / (np.ptp(wave) + 1e-30)))
        return [*lines, self._health(), *filter(None, [problem])]
