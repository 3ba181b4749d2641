"""A page of text, tables and plots, as one HTML file that asks nothing of the network."""

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any, Literal

import jinja2

from tbjax.notices import Notice, is_unlikely

if TYPE_CHECKING:  # a model's recipe names these blocks, and should not wait for matplotlib
    from matplotlib.figure import Figure

_MOST_DOUBTS = 4  # that are given in full above an answer


@dataclass(frozen=True)
class Headline:
    """One answer: a sentence to remember, and what qualifies it. The `tone` sets its colour."""

    lead: str
    detail: str = ""
    tone: Literal["plain", "good", "bad"] = "plain"


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]


@dataclass(frozen=True)
class Table:
    """Rows of text under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    numeric: Sequence[int] = ()  # the columns that are set right and never wrapped
    keys: Sequence[Sequence[str | float]] = ()  # for each cell, if the reader may sort by them


@dataclass(frozen=True)
class Picture:
    """A plot that has been drawn already."""

    svg: str
    caption: str

    @property
    def address(self) -> str:
        # As an image, an SVG can run nothing and its ids cannot clash with another's.
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg.encode()).decode()}"


@dataclass(frozen=True)
class Plot:
    """A matplotlib figure."""

    figure: "Figure"
    caption: str

    @property
    def address(self) -> str:
        from tbjax.report.plots.style import to_svg

        return Picture(to_svg(self.figure), self.caption).address


@dataclass(frozen=True)
class Sketch:
    """A plot that the page draws itself, from `sketch_of`."""

    points: Mapping[str, Any]
    caption: str


Block = str | Headline | Bullets | Table | Picture | Plot | Sketch
OpeningBlock = str | Headline | Table  # what a terminal can show too


@dataclass(frozen=True)
class Section:
    """A titled part of a report. A block that is text is a paragraph. Of one that is `folded`,
    only the title shows until the reader opens it."""

    title: str
    blocks: Sequence[Block]
    _: KW_ONLY
    folded: bool = False


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("tbjax.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["kind"] = lambda block: type(block).__name__


def inline_script(*names: str) -> dict[str, str]:
    """A template's `script`, and the `digest` by which the page's policy lets it alone run."""
    folder = resources.files("tbjax.report").joinpath("templates")
    script = "".join(folder.joinpath(name).read_text("utf-8") for name in names)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {"script": script, "digest": digest}


NO_ESTIMATE = Headline(
    "Incidence has no estimate behind it.",
    "WHO's files at hand give none for this place, so how many fell ill and how many were missed "
    "rest largely on the model's priors, and may be out by a factor of two or more. Add an earlier "
    "edition's burden estimates, or an estimate of your own.",
    "bad",
)
NO_ESTIMATE_FAULT = Notice.fault(f"{NO_ESTIMATE.lead} {NO_ESTIMATE.detail}")


def unlikely_inputs(warnings: Iterable[str]) -> list[Headline]:
    """What stands above any answer whose inputs seem wrong, or nothing."""
    doubts = list(dict.fromkeys(filter(is_unlikely, warnings)))
    if not doubts:
        return []
    detail, rest = doubts[:_MOST_DOUBTS], doubts[_MOST_DOUBTS:]
    if rest:
        columns = "; ".join(text.partition(": ")[0] for text in rest)
        detail.append(f"Also in doubt: {columns}. `tbjax databook FILE` says why.")
    lead = "Check the databook before using this: some of its figures are unlikely."
    return [Headline(lead, " ".join(detail), "bad")]


def above_the_answer(warnings: Iterable[str]) -> list[Headline]:
    """The doubts of the inputs that a reader must meet before any figure."""
    warnings = list(warnings)
    return [*([NO_ESTIMATE] if NO_ESTIMATE_FAULT in warnings else []), *unlikely_inputs(warnings)]


def opening_section(blocks: Sequence[Block], warnings: Sequence[str]) -> Section:
    """What a page opens with."""
    listed: list[Block] = ["Warnings and limits:", Bullets(warnings)] if warnings else []
    return Section("The answer", [*above_the_answer(warnings), *blocks, *listed])


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    template = TEMPLATES.get_template("report.html")
    blocks = (block for section in sections for block in section.blocks)
    is_sortable = any(isinstance(block, Table) and block.keys for block in blocks)
    script = inline_script("sort.js") if is_sortable else {"script": ""}
    return template.render(title=title, subtitle=subtitle, sections=sections, **script)
