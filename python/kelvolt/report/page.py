"""A report as data, and its HTML."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from kelvolt.case.io.storage import PathLike, write_file
from kelvolt.dispatch.output.summary import Answer, gap_text
from kelvolt.errors import Fault, InputError, import_extra

Headline = Answer


@dataclass(frozen=True)
class Section:
    """``key`` names it in ``Report.figures``. A table holds text, ready to be shown.

    A ``folded`` section opens on a click, and a ``printable`` one gets a page of paper to itself.
    """

    key: str
    title: str
    text: str = ""
    figure: Any = None
    table: pd.DataFrame | None = None
    wide: bool = False
    folded: bool = False
    printable: bool = False


def names(ids: Iterable[Any], most: int) -> str:
    """The first few of some ids, as they were typed."""
    ids = list(map(str, ids))
    return ", ".join(ids[:most]) + f" and {len(ids) - most:,} more" * (len(ids) > most)


def options_section(options: Mapping[str, Any]) -> Section:
    shown = {name.replace("_", " "): value for name, value in options.items() if value is not None}
    return Section("options", "Options", table=pairs(shown, "Option", "Value"), folded=True)


def pairs(values: dict[str, Any], *headings: str) -> pd.DataFrame:
    shown = [f"{value:g}" if isinstance(value, float) else str(value) for value in values.values()]
    return pd.DataFrame({headings[0]: list(values), headings[1]: shown})


def amount(value: float) -> str:
    """A cost or an energy, with the digits that its size calls for."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0.0:.4g}"


class Report:
    """A page that needs no network. A notebook shows it in place."""

    def __init__(
        self,
        title: str,
        subtitle: str,
        headlines: Sequence[Headline],
        sections: Sequence[Section | None],
        notes: Sequence[str],
    ) -> None:
        self._sections = [section for section in sections if section]
        self._text = {"title": title, "subtitle": subtitle, "headlines": headlines, "notes": notes}

    @property
    def figures(self) -> dict[str, Any]:
        """The charts by name, as Plotly figures."""
        return {s.key: s.figure for s in self._sections if s.figure is not None}

    @property
    def html(self) -> str:
        jinja = import_extra("jinja2", "report")
        source = files("kelvolt.report").joinpath("page.html").read_text(encoding="utf-8")
        template = jinja.Environment(autoescape=True, trim_blocks=True).from_string(source)
        library = import_extra("plotly.offline", "report").get_plotlyjs()
        return template.render(**self._text, sections=self._sections, library=library)

    def save(self, path: PathLike) -> None:
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(Fault("a report is a web page", "End its name in .html", str(path)))
        write_file(path, self.html)

    def _repr_html_(self) -> str:
        style = "width:100%;height:900px;border:0"
        return f'<iframe sandbox="allow-scripts allow-modals" style="{style}" srcdoc="{html.escape(self.html)}"></iframe>'  # noqa: E501

    def __repr__(self) -> str:
        return f"<Report {self._text['title']!r}: {', '.join(self.figures)}>"


def gap_headline(gap: float | None, lower_bound: float | None, status: str) -> Headline:
    bound = "no bound" if lower_bound is None else f"nothing costs less than {amount(lower_bound)}"
    value = "None" if gap is None else gap_text(gap)
    stopped = status in ("time limit", "interrupted")
    return Headline("Proven gap", value, f"{status}; {bound}", "warning" if stopped else "plain")


def audit_parts(violations: Mapping[str, float]) -> tuple[Headline, Section]:
    """Only what has passed its audit becomes a result."""
    worst = {name: f"{x:.2g}" if x > 0 else "0" for name, x in sorted(violations.items())}
    text = (
        "The answer was checked against each of these, independently of the solver. Each has its"
        " own unit and allowance, so they cannot be compared."
    )
    table = pairs(worst, "Check", "Worst violation")
    passed = Headline("Audit", "Passed", f"all {len(violations)} checks", "good")
    return passed, Section("audit", "Audit", text, table=table, folded=True)
