"""Any model as boxes and arrows: a column of compartments, with flows from and to the outside on
the right, and flows that skip or go back on the left."""

import textwrap
from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from tbjax.core.equations.vector_field import REMAINDER
from tbjax.core.model import Model
from tbjax.report.plots import style

_HALF_WIDTH, _HALF_HEIGHT, _LANE, _ROW = 0.55, 0.23, 0.3, 1.05  # inches
_TEXT: dict[str, Any] = {"fontsize": 9, "va": "center"}


def _arrow(ax: Axes, points: list[tuple[float, float]], colour: str) -> None:
    ax.plot(*zip(*points[:-1], strict=True), color=colour, linewidth=1.2)
    head = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.2, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", points[-1], points[-2], arrowprops=head)


def _lanes(pairs: list[tuple[int, int]]) -> dict[tuple[int, int], int]:
    """A lane for each arrow, short ones innermost, shared only by those that do not overlap."""
    lanes: dict[tuple[int, int], int] = {}
    for pair in sorted(pairs, key=lambda pair: abs(pair[0] - pair[1])):
        taken = {n for p, n in lanes.items() if min(p) <= max(pair) and min(pair) <= max(p)}
        lanes[pair] = min(set(range(len(taken) + 1)) - taken)
    return lanes


def diagram_caption(model: Model) -> str:
    caption = "Shaded compartments hold infection, and orange arrows are new infections."
    if model.strata:
        axes = [f"{axis.name}: {', '.join(axis.groups)}" for axis in model.strata.axes]
        caption += f" Compartments are split by {'; and by '.join(axes)}."
    return caption


def plot_flows(model: Model) -> Figure:
    rows = {name: i for i, name in enumerate(model.compartments)}
    arrows: dict[tuple[Any, Any], list[str]] = defaultdict(list)
    for name, flow in model.flows.items():
        if flow.source != flow.target and not name.startswith(REMAINDER):
            arrows[rows.get(flow.source or ""), rows.get(flow.target or "")].append(name)
    lanes = _lanes([(a, b) for a, b in arrows if None not in (a, b) and b != a + 1])
    left = _HALF_WIDTH + _LANE * (max(lanes.values(), default=0) + 2)
    height = _ROW * len(rows) - 0.2

    figure = Figure(figsize=(left + 3.6, height))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(-left, 3.6), ylim=(height - 0.42, -0.42))
    ax.axis("off")
    for name, row in rows.items():
        infected = name in model.infected
        box = FancyBboxPatch(
            (-_HALF_WIDTH, row * _ROW - _HALF_HEIGHT),
            2 * _HALF_WIDTH,
            2 * _HALF_HEIGHT,
            "round,pad=0,rounding_size=0.08",
            facecolor="#fbe3d2" if infected else "white",
            edgecolor=style.INK,
        )
        ax.add_patch(box)
        size = min(13, 115 / len(name))
        ax.text(0, row * _ROW, style.plain(name), ha="center", va="center", fontsize=size)

    def port(row: int, pair: tuple[int, int]) -> float:
        """Where an arrow meets a box: those from above come first, so that few cross."""
        here = sorted(
            (p for p in lanes if row in p),
            key=lambda p: (1 if max(p) > row else -1) / (1 + lanes[p]),
        )
        return row * _ROW + 2 * _HALF_HEIGHT * ((here.index(pair) + 1) / (len(here) + 1) - 0.5)

    for (source, target), names in arrows.items():
        is_new = any(model.flows[name].new_infection for name in names)
        colour = style.ORANGE if is_new else style.GREY
        label = style.plain(", ".join(name.replace("_", " ") for name in names))
        if source is None or target is None:
            row = target if source is None else source
            y = row * _ROW
            if (None, row) in arrows and (row, None) in arrows:
                y += -0.13 if source is None else 0.13
            ends = [(_HALF_WIDTH, y), (_HALF_WIDTH + 0.45, y)]
            _arrow(ax, ends[::-1] if source is None else ends, colour)
            ax.text(_HALF_WIDTH + 0.52, y, textwrap.fill(label, 38), **_TEXT)
        elif (source, target) in lanes:
            x = -_HALF_WIDTH - _LANE * (lanes[source, target] + 1)
            y0, y1 = (port(row, (source, target)) for row in (source, target))
            _arrow(ax, [(-_HALF_WIDTH, y0), (x, y0), (x, y1), (-_HALF_WIDTH, y1)], colour)
            ground = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
            middle = (min(source, target) + abs(source - target) / 2) * _ROW
            ax.text(x - 0.11, middle, label, rotation=90, ha="center", bbox=ground, **_TEXT)
        else:
            _arrow(
                ax, [(0, source * _ROW + _HALF_HEIGHT), (0, target * _ROW - _HALF_HEIGHT)], colour
            )
            ax.text(0.1, (source + 0.5) * _ROW, label, **_TEXT)
    return figure
