"""The shell of every page: a heading, then sections of charts and tables. All text is escaped."""

import html
import importlib.util
import json
import string
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, Literal

from cosim._report.charts import Chart
from fmus._common.errors import InputError

Tone = Literal["plain", "good", "warning", "bad"]


@dataclass(frozen=True)
class Badge:
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Hyperlink:
    text: str
    target: str


Cell = str | Badge | Hyperlink


@dataclass(frozen=True)
class Table:
    """A table of figures, of one row of headline figures, of labelled text, or of sentences."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    style: Literal["figures", "headline", "text", "prose"] = "figures"


@dataclass(frozen=True)
class Section:
    """A titled group of charts and tables. A page leaves out one that has none."""

    title: str
    items: Sequence[Chart | Table]
    note: str = ""


@dataclass(frozen=True)
class Page:
    kind: str
    title: str
    sections: Sequence[Section]
    badges: Sequence[Badge] = ()
    notices: Sequence[Badge] = ()
    """Sentences that the reader must see first."""

    def write(self, path: Path) -> Path:
        """Write the page as one file, which appears whole or not at all."""
        draft = path.with_name(f".{path.name}.partial")
        try:
            before, after = (text.encode(errors="replace") for text in self._around_plotly(""))
            plotly = _plotly_script()
            with draft.open("wb") as file:
                file.writelines((before, plotly, after))
            draft.replace(path)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose a writable folder."
            ) from None
        return path

    def html(self, script: str = "") -> str:
        """Return the whole document; `script` runs after the page's own."""
        return _plotly_script().decode().join(self._around_plotly(script))

    def _around_plotly(self, script: str) -> list[str]:
        """Return the document before and after that script, whose megabytes are slow to copy."""
        fields = {
            "title": html.escape(f"{self.title} · plantloop"),
            "style": _asset("page.css"),
            "body": "\n".join(self.parts()),
            # With no "<" in it, no text can close the script element.
            "figures": json.dumps(self.figures(), separators=(",", ":")).replace("<", "\\u003c"),
            "script": _asset("page.js") + script,
        }
        halves = _asset("page.html").split("$plotly")
        return [string.Template(half).substitute(fields) for half in halves]

    def parts(self) -> list[str]:
        """Return the HTML of the heading and of each section, with an empty box for each chart."""
        return [self._heading(), *(_section(section) for section in self._shown())]

    def figures(self) -> list[dict[str, Any]]:
        """Return the figures, in the order of their boxes."""
        items = (item for section in self._shown() for item in section.items)
        return [item.figure() for item in items if isinstance(item, Chart)]

    def _shown(self) -> Iterator[Section]:
        return (section for section in self.sections if section.items)

    def _heading(self) -> str:
        notices = "".join(_element("p", note.text, f"notice {note.tone}") for note in self.notices)
        return (
            f"<header>{_element('p', f'plantloop · {self.kind}', 'kind')}"
            f'<div class="title">{_element("h1", self.title)}{"".join(map(_cell, self.badges))}'
            f"</div>{notices}</header>"
        )


def _section(section: Section) -> str:
    title = _element("h2", section.title) if section.title else ""
    note = _element("p", section.note, "note") if section.note else ""
    items = "".join(_chart(i) if isinstance(i, Chart) else _table(i) for i in section.items)
    return f'<section>{title}{note}<div class="cards">{items}</div></section>'


def _chart(chart: Chart) -> str:
    caption = _element("figcaption", chart.title)
    return f'<figure class="card {chart.size}">{caption}<div class="chart"></div></figure>'


def _table(table: Table) -> str:
    header = "".join(_element("th", name) for name in table.header)
    rows = "".join(
        f"<tr>{''.join(f'<td>{_cell(cell)}</td>' for cell in row)}</tr>" for row in table.rows
    )
    return (
        f'<div class="card table"><table class="{table.style}">'
        f"<thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table></div>"
    )


def _cell(cell: Cell) -> str:
    if isinstance(cell, Badge):
        return _element("span", cell.text, f"badge {cell.tone}")
    if isinstance(cell, Hyperlink):
        return f'<a href="{html.escape(cell.target)}">{html.escape(cell.text)}</a>'
    return html.escape(cell)


def _element(tag: str, text: str, classes: str = "") -> str:
    attribute = f' class="{classes}"' if classes else ""
    return f"<{tag}{attribute}>{html.escape(text)}</{tag}>"


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _plotly_script() -> bytes:
    """Read the plotly.js that the plotly package ships, without importing the package."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise InputError("Reports need the plotly package. Install it with: pip install plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()
