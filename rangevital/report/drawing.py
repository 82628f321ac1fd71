"""What all figures share: making one where no axes are given, the time axis, the title and the legend."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator

from rangevital.report.labels import HOUR_S, clock_text
from rangevital.report.selection import Span
from rangevital.schema import Vital

COLOURS: dict[Vital, str] = {"breathing": "#1f6fb4", "heart": "#c8322f"}
COLUMNS = 1500  # More points than this along an axis cannot be told apart.
_CLOCK_STEPS_S = 1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400
_LEGEND_ROW_PT = 13
_LEGEND_COLUMNS = 3  # as many as fit on a phone


class _ShownOnce(Figure):
    """A notebook shows a cell's value and then pyplot's open figures, and so would show a returned figure twice."""

    def _repr_html_(self) -> str | None:
        from matplotlib import pyplot

        if "inline" in matplotlib.get_backend():
            pyplot.close(self)
        return super()._repr_html_()


def new_figure(width_in: float, height_in: float) -> Figure:
    """Return a figure that a notebook or `pyplot.show` displays."""
    from matplotlib import pyplot  # It chooses a window system, which the report has no need of.

    return pyplot.figure(figsize=(width_in, height_in), layout="constrained", FigureClass=_ShownOnce)


def optional_axes(width_in: float = 9.0, height_in: float = 3.0) -> Callable[[Callable[..., None]], Callable[..., Any]]:
    """Let a function that draws into its first argument be called without it, and then return a new figure."""

    def decorate(draw: Callable[..., None]) -> Callable[..., Any]:
        @functools.wraps(draw)
        def draw_or_make(*arguments: Any, **keywords: Any) -> Figure | None:
            if arguments and (arguments[0] is None or isinstance(arguments[0], Axes)):
                axes, arguments = arguments[0], arguments[1:]
            else:
                axes = keywords.pop("axes", None)
            if axes is not None:
                draw(axes, *arguments, **keywords)
                return None
            return filled(new_figure(width_in, height_in), lambda new: draw(new.subplots(), *arguments, **keywords))

        return draw_or_make

    return decorate


def filled(figure: Figure, draw: Callable[[Figure], None]) -> Figure:
    """Draw into a new figure. If that fails, no empty figure is left open."""
    from matplotlib import pyplot

    try:
        draw(figure)
    except Exception:
        pyplot.close(figure)
        raise
    return figure


class _ClockTicks(Locator):
    """Ticks at round seconds, minutes or hours."""

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, matplotlib.axis.Axis)
        first_s, last_s = sorted(self.axis.get_view_interval())
        most = max(2, self.axis.get_tick_space() // 2)
        step_s = next((step for step in _CLOCK_STEPS_S if (last_s - first_s) / step <= most), _CLOCK_STEPS_S[-1])
        return np.arange(np.ceil(first_s / step_s) * step_s, last_s + 1e-9, step_s).tolist()


def time_axis(axes: Axes, span_s: Span) -> None:
    """Label the horizontal axis as time. Its values are always seconds, and past an hour they read h:mm:ss."""
    axes.set(xlim=span_s, xlabel="Time (s)")
    if span_s[1] > HOUR_S:
        axes.set_xlabel("Time (h:mm:ss)")
        axes.xaxis.set_major_locator(_ClockTicks())
        axes.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: clock_text(time_s)))


def heading(axes: Axes, title: str) -> None:
    """Put the title above the axes, and the legend between the two, where it hides no data."""
    entries = len(axes.get_legend_handles_labels()[0])
    rows = -(-entries // _LEGEND_COLUMNS)
    if entries:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=_LEGEND_COLUMNS,
            frameon=False,
            fontsize=8.5,
            borderpad=0,
            borderaxespad=0.3,
            columnspacing=1,
            handlelength=1.3,
            handletextpad=0.4,
        )
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold", pad=6 + _LEGEND_ROW_PT * rows)


def colour_bar(axes: Axes, colours: ScalarMappable, label: str) -> None:
    """Add a colour bar that leaves the axes as wide as those above and below."""
    axes.figure.colorbar(colours, cax=axes.inset_axes((1.01, 0, 0.015, 1)), label=label)


def say_empty(axes: Axes, text: str) -> None:
    """Write in axes without data why they are empty."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.3")
    axes.set_yticks([])
