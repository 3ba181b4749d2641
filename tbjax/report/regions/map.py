"""A map of places, shaded by a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tbjax.report.plots import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Polygon = Sequence[np.ndarray]  # its outer ring and then its holes, as points


class Boundaries(NamedTuple):
    shapes: Sequence[tuple[int, Sequence[Polygon]]]  # each with its place's row, or -1 for none
    without_shape: tuple[str, ...]  # the places
    without_place: tuple[str, ...]  # the shapes


def _wound(ring: np.ndarray, *, is_hole: bool) -> np.ndarray:
    """A hole is left empty only if it winds against its outer ring, which files often ignore."""
    x, y = ring.T
    is_clockwise = np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)) < 0
    return ring if is_clockwise == is_hole else ring[::-1]


def _paths(boundaries: Boundaries) -> tuple[list[Any], float]:
    """Each shape's outline, and the aspect that undoes the stretch of longitude."""
    from matplotlib.path import Path

    points = np.concatenate([x[0] for _, shape in boundaries.shapes for x in shape])
    in_degrees = (np.abs(points) <= (360, 90)).all()
    crosses_date_line = in_degrees and np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1

    def outline(ring: np.ndarray, is_hole: bool) -> Path:
        ring = np.column_stack([ring[:, 0] % 360, ring[:, 1]]) if crosses_date_line else ring
        ring = _wound(ring, is_hole=is_hole)
        return Path(np.vstack([ring, ring[:1]]), closed=True)

    paths = [
        Path.make_compound_path(
            *(outline(x, k > 0) for rings in shape for k, x in enumerate(rings))
        )
        for _, shape in boundaries.shapes
    ]
    latitude = (points[:, 1].min() + points[:, 1].max()) / 2
    return paths, 1 / np.cos(np.radians(latitude)) if in_degrees else 1.0


def map_figure(boundaries: Boundaries, figures: Mapping[str, np.ndarray]) -> Figure:
    """A map for each of the `figures`, by its title. Shapes of no place are grey."""
    import matplotlib
    from matplotlib.collections import PathCollection

    paths, aspect = _paths(boundaries)
    rows = np.array([row for row, _ in boundaries.shapes])
    shades = matplotlib.colormaps["YlOrBr"].with_extremes(bad=style.PALE)
    figure, axes = style.panels(1, len(figures), width=8.0, height=4.4)
    for ax, (title, values) in zip(axes, figures.items(), strict=True):
        # As pixels, since a file's boundaries may have millions of points.
        shapes = PathCollection(paths, cmap=shades, edgecolor=style.GREY, linewidth=0.3)
        shapes.set(array=np.ma.array(values[rows], mask=rows < 0), rasterized=True)
        shapes.set_clim(min(values[rows[rows >= 0]].min(), 0), None)
        ax.add_collection(shapes)
        ax.autoscale_view()
        ax.set_aspect(aspect)
        ax.set_axis_off()
        figure.colorbar(shapes, location="bottom", shrink=0.8, label=title)
    return figure
