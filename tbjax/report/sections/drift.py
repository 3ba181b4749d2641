"""The part of a report about the parameters that drift."""

import numpy as np

from tbjax.core.drift import Walk, walks_of
from tbjax.report.drift_paths import PathSummary
from tbjax.report.findings import Findings
from tbjax.report.page import Block, Bullets, Plot, Section, Table
from tbjax.report.plots.drift import paths_figure
from tbjax.report.words import resolving, with_span


def _described(walk: Walk) -> str:
    pace = "year" if walk.spacing == 1 else f"{walk.spacing:g} years"
    future = "its median stays level"
    if walk.persistence:
        future = f"its trend goes on, keeping {walk.persistence:.0%} of itself at each step"
    return f"{walk.key} takes a step every {pace} from {walk.start:g}. Beyond the data {future}."


def _table(found: Findings) -> Table:
    last = next(iter(found.paths.values()))["time"][-1]
    dates = list(dict.fromkeys([found.posterior.model.start, found.data_end, last]))

    def cell(path: PathSummary, date: float) -> str:
        ends = ("estimate", "lower", "upper")
        row = {end: float(np.interp(date, path["time"], path[end])) for end in ends}
        return with_span(row, resolving(row))

    rows = [[key, *(cell(path, date) for date in dates)] for key, path in found.paths.items()]
    headings = [f"Start of {date:g}" if date % 1 == 0 else f"{date:.6g}" for date in dates]
    return Table(["Parameter", *headings], rows, numeric=tuple(range(1, 1 + len(dates))))


def drift_section(found: Findings, *, plots: bool = True) -> Section:
    model = found.posterior.model
    blocks: list[Block] = [
        "These parameters follow random walks, which take up whatever change the rest of the model "
        "does not explain, in reporting too. The forecast draws further steps, so its bands widen. "
        "A path follows part of the noise too, so residuals tend to alternate in sign.",
        _table(found),
    ]
    if plots:
        caption = f"Medians and {found.level:.0%} intervals."
        blocks.append(Plot(paths_figure(model, found.paths, found.data_end), caption))
    if plots and found.r0_path:
        figure = paths_figure(model, {"R0 through time": found.r0_path}, found.data_end)
        figure.axes[0].axhline(1, color="black", linewidth=0.8)
        blocks.append(Plot(figure, "R0 if everything stayed as it was at each date."))
    blocks.append(Bullets([_described(walk) for walk in walks_of(model)]))
    return Section("What changed through time", blocks)
