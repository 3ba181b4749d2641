"""Plots of a fit and of its posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.analysis.intervals import LEVEL, interval
from tbjax.inference.fit import Fit
from tbjax.inference.pooling.posterior import PooledPosterior
from tbjax.inference.posterior import Posterior, thinned
from tbjax.inference.problem.naming import entries
from tbjax.inference.problem.observed import Observed
from tbjax.report.observation_bands import band_label, counted_series
from tbjax.report.observed import has_shared_error, own_expected
from tbjax.report.plots import style
from tbjax.report.published import DATABOOK, QUOTED_AS, WHO, Published
from tbjax.report.words import series_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PERIODS = {
    1: "a year",
    2: "a half-year",
    4: "a quarter",
    12: "a month",
    52: "a week",
    365: "a day",
}


def _label(series: Observed, time_unit: str, names: Mapping[str, str]) -> str:
    per = ""
    if series.period is not None and time_unit == "year":
        per = "so far" if series.cumulative else _PERIODS.get(round(1 / np.mean(series.period)), "")
    words = series_title(series.name, names, per)
    is_part = not has_shared_error(series) and np.any(series.reporting != 1)
    if is_part and series.what in QUOTED_AS:
        words += ", times the share observed"
    elif series.estimated:
        words += ", beside published estimates"
    return style.plain(words)


def _series_panels(fit: Fit, height: float) -> tuple[Figure, list[Axes]]:
    count = len(fit.observed)
    figure, axes = style.panels(count, height=height if count == 1 else 0.7 * height, sharex=True)
    if np.ptp(np.concatenate([series.times for series in fit.observed])) >= 3:
        style.years(axes[-1].xaxis)
    else:
        style.numbers(axes[-1].xaxis, years=True)
    axes[-1].set_xlabel(style.plain(fit.model.time_unit.capitalize()))
    return figure, axes


def band(ax: Axes, times: Any, found: Mapping[str, Any], alpha: float, **options: Any) -> None:
    options = {"color": style.BLUE} | options
    ax.fill_between(times, found["lower"], found["upper"], alpha=alpha, linewidth=0, **options)


def yearly_band(ax: Axes, years: np.ndarray, lower: Any, upper: Any, level: float) -> None:
    """The band of some years' observations, as a step for each, so that a lone year shows too."""
    edges = years[:, None] + np.array([-0.5, 0.5, 0.5])
    # The gap after each step keeps it from being joined to the next across missing years.
    steps = {
        end: np.outer(values, [1, 1, np.nan]).ravel()
        for end, values in (("lower", lower), ("upper", upper))
    }
    band(ax, edges.ravel(), steps, 0.2, color=style.GREY, label=band_label(level), zorder=0.9)


def draw_published(ax: Axes, published: Published) -> None:
    labels = {WHO: "WHO's estimate", DATABOOK: "The databook's estimate"}
    label = labels.get(published.source, "Published estimate")
    if not np.isnan(published.upper).all():
        label += " and interval"
    ax.vlines(published.years, published.lower, published.upper, color=style.ORANGE, linewidth=0.8)
    ax.plot(published.years, published.values, "D", color=style.ORANGE, ms=3.5, label=label)


def fit_figure(
    posterior: Posterior, published: Sequence[Published], level: float, names: Mapping[str, str]
) -> Figure:
    """The figure of `plot_fit`, with the intervals of any series that is among the `published`."""
    figure, axes = _series_panels(posterior.fit, 3.5)
    for ax, series in zip(axes, posterior.fit.observed, strict=True):
        order = np.argsort(series.times)
        times = series.times[order]
        if series in counted_series(posterior.fit.observed):
            predicted = interval(posterior.predictive[series.name][..., order], level, (0, 1))
            band(ax, times, predicted, 0.14, label=band_label(level))
        expected = interval(own_expected(posterior, series)[..., order], level, (0, 1))
        band(ax, times, expected, 0.35, label=f"Model, {level:.0%}")
        ax.plot(times, expected["estimate"], color=style.BLUE, label="Model, median")
        by_who = [each for each in published if each.source == WHO and each.output == series.name]
        if by_who and has_shared_error(series):
            draw_published(ax, by_who[0].within(series.times))
        else:
            size = 4.5 if len(times) < 60 else 2
            ax.plot(series.times, series.values, "o", color=style.INK, ms=size, label="Observed")
        ax.set_title(_label(series, posterior.model.time_unit, names), loc="left", fontsize=11)
    style.legend(figure)
    return figure


def plot_fit(posterior: Posterior, *, level: float = LEVEL) -> Figure:
    """Each series, with the model's band and the wider band of new observations."""
    return fit_figure(posterior, (), level, {})


def plot_residuals(fit: Fit) -> Figure:
    return residuals_figure(fit, {})


def residuals_figure(fit: Fit, names: Mapping[str, str]) -> Figure:
    figure, axes = _series_panels(fit, 2.3)
    for ax, series in zip(axes, fit.observed, strict=True):
        residuals = fit.residuals[series.name]
        ax.axhspan(-2, 2, color=style.GREY, alpha=0.1, linewidth=0)
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        ax.vlines(series.times, 0, np.nan_to_num(residuals), color=style.BLUE, linewidth=1)
        ax.plot(series.times, residuals, "o", color=style.BLUE, ms=4 if len(residuals) < 60 else 2)
        title = f"{series_title(series.name, names)}: observed less expected"
        ax.set_title(style.plain(title), loc="left", fontsize=11)
        ax.set_ylabel("Standard\ndeviations")
    return figure


def plot_pairs(posterior: Posterior | PooledPosterior, names: list[str] | None = None) -> Figure:
    """Each unknown's histogram, and each pair's draws with their correlation."""
    if isinstance(posterior, PooledPosterior):
        flat = posterior.entries()
    else:
        flat = entries(posterior.model, posterior.draws, 2)
    chosen = {name: thinned(flat[name], 2000) for name in names or list(flat)[:4]}
    count = len(chosen)
    width = min(6.4, 2 + 1.6 * count)
    figure, axes = style.panels(count, count, width=width, height=0.9 * width / count, sharex="col")
    for index, ax in enumerate(axes):
        row, column = divmod(index, count)
        (x_name, x), (y_name, y) = (list(chosen.items())[i] for i in (column, row))
        ax.grid(False)
        ax.tick_params(labelsize=8, labelleft=column == 0 and row > 0)
        style.ticks(ax.xaxis, 3)
        style.ticks(ax.yaxis, 3)
        style.numbers(ax.xaxis)
        if column > row:
            ax.axis("off")
            text = f"r = {np.corrcoef(x, y)[0, 1]:.3f}" if x.std() and y.std() else ""
            ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        elif column == row:
            ax.hist(x, 30 if x.std() else 1, color=style.BLUE, histtype="stepfilled", alpha=0.75)
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
        else:
            ax.plot(x, y, ".", ms=2, alpha=0.3, color=style.BLUE, rasterized=True)
        if row == count - 1:
            ax.set_xlabel(style.plain(x_name), fontsize=9)
            ax.tick_params(axis="x", labelrotation=30 if count > 2 else 0)
        if column == 0 and row > 0:
            ax.set_ylabel(style.plain(y_name), fontsize=9)
    return figure
