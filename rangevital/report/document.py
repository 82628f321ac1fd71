"""An HTML page that is one file: headings, paragraphs, and numbered figures and tables. Every text is escaped."""

import base64
import hashlib
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

from matplotlib.figure import Figure

# It forbids the page to load anything, and also tells a report from somebody else's page.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

_WIDE_IN = 9.6
_NARROW_IN = 4.7  # for a phone, and for one of two panels
_DOTS_PER_IN = 150
_OPEN_ROWS = 24
_MOST_ROWS = 2000
_BUTTONS = {"in": "Zoom in", "out": "Zoom out", "earlier": "Earlier", "later": "Later", "all": "Show all"}


def wide_figure(height_in: float) -> Figure:
    """Return an empty figure for `Document.figure`."""
    return Figure(figsize=(_WIDE_IN, height_in), layout="constrained")


def panel(height_in: float) -> Figure:
    """Return an empty figure for `Document.panels`."""
    return Figure(figsize=(_NARROW_IN, height_in), layout="constrained")


class Document:
    """A page that grows from top to bottom."""

    def __init__(self, title: str, byline: str) -> None:
        self._title = title
        self._parts = [f'<h1>{escape(title)}</h1><p class="byline">{escape(byline)}</p>']
        self._counts = {"Figure": 0, "Table": 0}

    def heading(self, text: str, level: int = 2) -> None:
        """Start a section."""
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def paragraph(self, text: str, lead: str = "") -> None:
        """Add a paragraph, whose `lead` is set in bold."""
        bold = f"<b>{escape(lead)}</b> " if lead else ""
        self._parts.append(f"<p>{bold}{escape(text)}</p>")

    def bullets(self, lines: Sequence[str]) -> None:
        """Add a list, unless it is empty."""
        if lines:
            self._parts.append("<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>")

    def figure(self, figure: Figure, title: str, caption: str) -> None:
        """Add a figure across the page. It is laid out again for phones, where shrinking would make it unreadable."""
        wide = _picture(figure)
        figure.set_figwidth(_NARROW_IN)
        self._parts.append(
            f'<figure><picture><source media="screen and (max-width: 600px)" srcset="{_picture(figure)}">'
            f'<img alt="{escape(title)}" src="{wide}"></picture>{self._caption("Figure", title, caption)}</figure>'
        )

    def panels(self, panels: Iterable[Figure], title: str, caption: str) -> None:
        """Add a figure of panels, which stand side by side where there is room."""
        images = "".join(f'<img alt="{escape(title)}" src="{_picture(each)}">' for each in panels)
        self._parts.append(
            f'<figure><div class="panels">{images}</div>{self._caption("Figure", title, caption)}</figure>'
        )

    def viewer(self, packed_lanes: str, title: str, caption: str) -> None:
        """Add the zoomable figure."""
        buttons = "".join(f'<button name="{name}">{label}</button>' for name, label in _BUTTONS.items())
        self._parts.append(
            f'<figure><div class="viewer" data-lanes="{packed_lanes}"><div class="controls">{buttons}'
            '<input type="range" min="0" max="1" step="any" aria-label="Position in the recording"><output></output>'
            f'</div><canvas role="img" aria-label="{escape(title)}"></canvas></div>'
            '<p class="fallback">This figure needs JavaScript. Open the file in a web browser to see it.</p>'
            f"{self._caption('Figure', title, caption)}</figure>"
        )

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]], title: str, caption: str = "") -> None:
        """Add a table, unless it has no rows. The rest of a long one is folded away, except in print."""
        if not rows:
            return
        content = _table(header, rows[:_OPEN_ROWS])
        if folded := rows[_OPEN_ROWS:_MOST_ROWS]:
            summary = f"Rows {_OPEN_ROWS + 1} to {_OPEN_ROWS + len(folded)} of {len(rows)}"
            content += f"<details><summary>{summary}</summary>{_table(header, folded)}</details>"
        if len(rows) > _MOST_ROWS:
            content += (
                f"<p>Rows {_MOST_ROWS + 1} to {len(rows)} are left out of this page. Their data are in the CSV tables "
                "that <code>rangevital process</code> and <code>rangevital export</code> write.</p>"
            )
        self._parts.append(f'<figure class="table">{self._caption("Table", title, caption)}{content}</figure>')

    def html(self) -> str:
        """Return the page. Its policy lets only our own script run."""
        script = _resource("viewer.js")
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}; script-src \'sha256-{digest}\'">'
            f"<title>{escape(self._title)}</title><style>{_resource('page.css')}</style>"
        )
        return "\n".join([head, *self._parts, f"<script>{script}</script></html>"])

    def _caption(self, kind: str, title: str, caption: str) -> str:
        self._counts[kind] += 1
        return f"<figcaption><b>{kind} {self._counts[kind]}. {escape(title)}.</b> {escape(caption)}</figcaption>"


def _resource(name: str) -> str:
    return resources.files("rangevital.report").joinpath(name).read_text(encoding="utf-8")


def _picture(figure: Figure) -> str:
    """Return a figure as a data URL. A noisy heat map would take a megabyte as PNG, and so is JPEG."""
    data = io.BytesIO()
    if any(axes.images for axes in figure.axes):
        kind, options = "jpeg", {"quality": 85, "subsampling": 0}
    else:
        kind, options = "png", {}
    figure.savefig(data, format=kind, dpi=_DOTS_PER_IN, pil_kwargs=options)
    return f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    return f'<div class="rows"><table>{head}{"".join(line("td", row) for row in rows)}</table></div>'
