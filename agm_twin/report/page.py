"""The kit for every page: one HTML file that needs no network and shows all text as text.

Add things in reading order, then write the page:

    page = Page("town", kind="Comparison", facts=["14 days", "40 substations"])
    page.lead("The predictive controller is 6 % cheaper.")
    page.cards([Card("Cost", number(12345.6), "€", "6 % below the heating curve", "good")])
    page.section("Temperatures", "One sentence that states the result.")
    page.charts(Chart("Supply", "°C", [line("Plant", times, supply_c)]))
    page.table(frame, decimals={"Cost (€)": 0})
    page.write(path)

`report.charts` has the charts and colours, `report.words` the formats for numbers and times.
Pass plain text everywhere and escape nothing. The same calls give the same bytes.

For anything else, `page.widget(name, data, script)` adds an element and calls the function that
the script has stored as `Kit.widgets[name]` with that element and the data. `web/kit.js` lists
what a script can use.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import jinja2
import pandas as pd

from agm_twin import __version__
from agm_twin.io.output import atomic_file
from agm_twin.report import words
from agm_twin.report.charts import Chart
from agm_twin.report.packing import Packer

WEB = Path(__file__).parent / "web"
MOST_TABLE_ROWS = 500

Tone = Literal["plain", "good", "warning", "bad"]


@dataclass(frozen=True)
class Card:
    """One headline figure. The note must say in words what the tone says in colour."""

    label: str
    value: str
    unit: str = ""
    note: str = ""
    tone: Tone = "plain"


class Page:
    def __init__(
        self, title: str, *, kind: str = "", facts: Iterable[str] = (), served: bool = False
    ) -> None:
        """Only a `served` page may make requests, and only to its own server."""
        self._head = {"title": title, "kind": kind, "facts": list(facts), "served": served}
        self._sections: list[dict[str, Any]] = [{"title": "", "blocks": []}]
        self._widgets: list[tuple[str, Any]] = []
        self._scripts = [WEB / "kit.js", WEB / "charts.js"]

    def section(self, title: str, summary: str = "") -> None:
        """Start a section, which gets a link in the page's menu."""
        self._sections.append({"title": title, "summary": summary, "blocks": []})

    def lead(self, text: str) -> None:
        """The answer, in large type."""
        self._add("lead", text=text)

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def note(self, text: str) -> None:
        """Small print."""
        self._add("note", text=text)

    def alert(self, title: str, text: str = "", tone: Tone = "warning") -> None:
        self._add("alert", title=title, text=text, tone=tone)

    def bullets(self, items: Iterable[str], *, numbered: bool = False) -> None:
        if entries := list(items):
            self._add("bullets", entries=entries, numbered=numbered)

    def cards(self, cards: Iterable[Card]) -> None:
        if entries := list(cards):
            self._add("cards", entries=entries)

    def charts(self, *charts: Chart) -> None:
        """One chart, or several side by side where the screen is wide enough."""
        if charts:
            self._add("widgets", ids=[self._widget("chart", chart.spec()) for chart in charts])

    def picker(
        self,
        labels: Sequence[str],
        charts: Mapping[Any, Chart],
        first: tuple[str, ...] | None = None,
    ) -> None:
        """One chart at a time, chosen with a menu per label. A key holds one option per menu.

        Menus with the same label follow each other across the page.
        """
        if charts:
            specs = [(key, chart.spec()) for key, chart in charts.items()]
            data = {"labels": list(labels), "charts": specs, "first": first or specs[0][0]}
            self._add("widgets", ids=[self._widget("picker", data)])

    def table(
        self, frame: pd.DataFrame, *, title: str = "", decimals: Mapping[str, int] | None = None
    ) -> None:
        """A sortable table, headed by the frame's column names, which should carry the units."""
        shown = frame.head(MOST_TABLE_ROWS)
        columns = [
            _cells(column, (decimals or {}).get(str(name))) for name, column in shown.items()
        ]
        heads = [(name, _is_figure(column)) for name, column in shown.items()]
        self._add("table", title=title, heads=heads, rows=list(zip(*columns, strict=True)))
        if len(frame) > len(shown):
            self.note(f"The first {len(shown):,} of {len(frame):,} rows.")

    def widget(self, name: str, data: Any, script: Path) -> None:
        """Data may hold `Packed` arrays, a `DatetimeIndex` and `Chart.spec()`s."""
        if script not in self._scripts:
            self._scripts.append(script)
        self._add("widgets", ids=[self._widget(name, data)])

    def html(self) -> str:
        return "".join(self._pieces())

    def write(self, path: Path | str) -> None:
        with atomic_file(path) as scratch, scratch.open("wb") as file:
            file.writelines(piece.encode("utf-8", errors="replace") for piece in self._pieces())

    def _pieces(self) -> Iterator[str]:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(WEB),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        # Read as a file, since importing Plotly's figure classes would take longer than the page.
        sources = [files("plotly") / "package_data" / "plotly.min.js", *self._scripts]
        return environment.get_template("page.html").generate(
            **self._head,
            version=__version__,
            sections=self._sections,
            style=(WEB / "page.css").read_text(encoding="utf-8"),
            scripts=(source.read_text(encoding="utf-8") for source in sources),
            data=Packer().dumps(self._widgets),
        )

    def _add(self, kind: str, **block: Any) -> None:
        self._sections[-1]["blocks"].append({"kind": kind, **block})

    def _widget(self, name: str, data: Any) -> int:
        self._widgets.append((name, data))
        return len(self._widgets) - 1


def _is_figure(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _cells(column: pd.Series, decimals: int | None) -> list[tuple[str, Any]]:
    """Each cell's text, and the number to sort it by if the text will not do."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return [(words.moment(t), None if pd.isna(t) else t.timestamp()) for t in column]
    if pd.api.types.is_bool_dtype(column):
        return [("yes" if value else "no", None) for value in column]
    if not _is_figure(column):
        return [(words.MISSING if pd.isna(value) else str(value), None) for value in column]
    if decimals is None:
        largest = column.abs().max()
        whole = pd.api.types.is_integer_dtype(column) or not largest < 1000
        decimals = 0 if whole else 1 if largest >= 20 else 2
    return [(words.number(value, decimals), None) for value in column.astype(float)]
