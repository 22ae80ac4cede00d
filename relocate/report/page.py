"""One self-contained HTML page of sections, each with text, tables and charts."""

from __future__ import annotations

from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from relocate.lengths import decimals_for
from relocate.report.chart import Chart
from relocate.report.event_table import EventTable
from relocate.report.interactive import for_plotly

_ASSETS = Path(__file__).with_name("assets")
_MOST_ROWS = 200


@dataclass(frozen=True)
class Table:
    title: str
    data: pd.DataFrame
    #: Whether it starts closed.
    folded: bool = True

    @property
    def rows(self) -> list[list[str]]:
        shown = self.data.head(_MOST_ROWS)
        degrees = shown.filter(["latitude", "longitude"]).map("{:.4f}".format, na_action="ignore")
        return [[cell(value) for value in row] for row in shown.assign(**degrees).itertuples(index=False)]


@dataclass(frozen=True)
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    #: Figures shown large, by what they count.
    tiles: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: Files to link to, by their paths from the page.
    files: list[str] = field(default_factory=list)
    #: Shown beside the first chart. A page has at most one, to which the `rows` of all its charts refer.
    events: EventTable | None = None


def cell(value: object) -> str:
    """Numbers to three significant digits or so."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        size = abs(float(value))
        if size == np.inf:
            return "∞"
        decimals = 0 if size >= 100 or size % 1 == 0 else 1 if size >= 10 else decimals_for(size, 2)
        return f"{value:.{decimals}f}"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M:%S.%f}"[:22]
    return str(value)


def render(title: str, sections: list[Section]) -> str:
    """Every text is escaped. Plotly's script is embedded, and the page's policy forbids any request."""
    environment = Environment(
        loader=FileSystemLoader(_ASSETS), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    plotly = find_spec("plotly")  # found, not imported: only its script is wanted
    assert plotly is not None and plotly.origin is not None
    library = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    script = library.read_text(encoding="utf-8") if any(section.charts for section in sections) else ""
    return environment.get_template("page.html").render(
        title=title, sections=sections, plotly=script, figure=for_plotly
    )
