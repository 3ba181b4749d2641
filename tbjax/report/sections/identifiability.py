"""The part of a report that says what the data can and cannot tell."""

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tbjax.analysis.intervals import LEVEL, interval
from tbjax.inference.checks.directions import WEAK
from tbjax.inference.checks.identifiability import Identifiability
from tbjax.inference.posterior import Posterior
from tbjax.inference.predictive import PredictiveCheck, posterior_predictive
from tbjax.inference.problem.naming import listed
from tbjax.inference.profiling.result import Profile
from tbjax.report.page import Block, Plot, Section, Table
from tbjax.report.plots import style
from tbjax.report.plots.fit import band
from tbjax.report.words import amount, output_name, percent

_MOST_DIRECTIONS = 8
_OFF_SCALE = 100.0


def plot_spectrum(found: Identifiability) -> Figure:
    """The standard error of each combination of the unknowns; of many, those nearest the limit."""
    first = np.clip(found.determined - _MOST_DIRECTIONS // 2, 0, None)
    first = min(first, max(len(found.spectrum) - _MOST_DIRECTIONS, 0))
    shown = found.spectrum[first : first + _MOST_DIRECTIONS]
    words = [style.plain(textwrap.fill(direction.words, 44)) for direction in shown]
    lines = 1 + max(text.count("\n") for text in words)
    figure, (ax,) = style.panels(height=1.0 + (0.15 + 0.15 * lines) * len(shown))
    for place, direction in enumerate(shown):
        marker = ">" if direction.error > _OFF_SCALE else "o"
        colour = style.ORANGE if direction.weak else style.BLUE
        ax.plot(min(direction.error, _OFF_SCALE), place, marker, color=colour, ms=8)
    ax.set_xscale("log")
    ax.set_xlim(min(0.01, shown[0].error / 3), 2 * _OFF_SCALE)
    ax.axvspan(WEAK, 2 * _OFF_SCALE, color=style.ORANGE, alpha=0.08, linewidth=0)
    ax.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    ax.minorticks_off()
    ax.set_yticks(range(len(shown)), words, fontsize=9)
    ax.tick_params(axis="x", labelsize=9)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.set_xlabel("Standard error, from the data alone")
    return figure


def plot_profiles(profiles: Sequence[Profile] | Mapping[str, Profile]) -> Figure:
    """Each profile, with the loss at which its interval ends."""
    each = list(profiles.values() if isinstance(profiles, Mapping) else profiles)
    columns = min(len(each), 2)
    figure, axes = style.panels(-(-len(each) // columns), columns, height=2.5)
    for ax, found in zip(axes, each, strict=False):
        ax.plot(found.values, found.drops, ".-", color=style.BLUE, ms=4)
        ax.axhline(found.threshold, color=style.ORANGE, linestyle="--", linewidth=1)
        ax.plot([found.lower, found.upper], [found.threshold] * 2, "o", color=style.ORANGE)
        ax.set_ylim(min(found.drops.min(), 0) - 0.1, 1.6 * found.threshold)
        if found.values[0] > 0 and found.values[-1] > 100 * found.values[0]:
            ax.set_xscale("log")
            ax.minorticks_off()
        else:
            ax.xaxis.set_major_locator(MaxNLocator(4))
        style.numbers(ax.xaxis)
        ax.tick_params(labelsize=9)
        name = "R0" if found.name == "r0" else found.name
        ax.set_title(style.plain(f"{name}: {found.describe()}"), loc="left", fontsize=10)
        lost = "density" if found.objective == "posterior" else "likelihood"
        ax.set_ylabel(f"Log {lost} lost", fontsize=9)
    for ax in axes[len(each) :]:
        ax.axis("off")
    return figure


def plot_predictive(check: PredictiveCheck) -> Figure:
    """Each series over the bands of its replicates."""
    figure, axes = style.panels(len(check.observed), height=3.0, sharex=True)
    for ax, series in zip(axes, check.observed, strict=True):
        order = np.argsort(series.times)
        drawn = check.draws[series.name][:, order]
        outer = interval(drawn, check.level, 0)
        for found, alpha in ((outer, 0.15), (interval(drawn, 0.5, 0), 0.35)):
            label = f"{check.kind.capitalize()} replicates, {found['level']:.0%}"
            band(ax, series.times[order], found, alpha, label=label)
        ax.plot(series.times, series.values, "o", color=style.INK, ms=4, label="Observed")
        if outer["lower"].min() > 0 and outer["upper"].max() > 100 * outer["lower"].min():
            ax.set_yscale("log")
            style.numbers(ax.yaxis)
        style.years(ax.xaxis)
        ax.set_title(style.plain(output_name(series.name)), loc="left", fontsize=11)
    style.legend(figure, 3)
    return figure


def _extent(values: Sequence[float]) -> str:
    low, high = percent(min(values)), percent(max(values))
    return low if low == high else f"{low} to {high}"


def _unknowns(posterior: Posterior) -> Table:
    """A row for each unknown; a trend's many values share one."""
    found, moved, strata = posterior.fit.identifiability, posterior.movement, posterior.model.strata
    groups: dict[str, list[str]] = {}
    for label in found.standard_errors:
        whole = found.owners[label]
        by_group = strata and np.shape(posterior.fit.parameters[whole]) == (len(strata),)
        groups.setdefault(label if by_group else whole, []).append(label)
    rows = []
    for name, labels in groups.items():
        verdicts = Counter(found.verdict(label) for label in labels)
        words = ", ".join(v if len(verdicts) == 1 else f"{n} {v}" for v, n in verdicts.items())
        known = len(labels) == 1 and words == "identifiable"
        error = amount(found.standard_errors[labels[0]]) if known else ""
        widths = [moved[label].width for label in labels if label in moved]
        title = name if len(labels) == 1 else f"{name} ({len(labels)} values)"
        rows.append([title, words, error, _extent(widths) if widths else ""])
    header = ["Unknown", "From the data alone", "Standard error", "Prior's width left"]
    kept = [i for i in range(len(header)) if any(row[i] for row in rows)]
    return Table(
        [header[i] for i in kept],
        [[row[i] for i in kept] for row in rows],
        numeric=range(2, len(kept)),
    )


def _checks(posterior: Posterior, level: float) -> Table:
    check, rows = posterior_predictive(posterior, level=level), []
    for name, residuals in posterior.fit.residual_checks.items():
        feature, p = min(check.p_values[name].items(), key=lambda item: min(item[1], 1 - item[1]))
        lag = "" if np.isnan(residuals.autocorrelation) else f"{residuals.autocorrelation:.2f}"
        rows.append([output_name(name), percent(check.coverage[name]), lag, f"{feature} ({p:.2f})"])
    return Table(
        ["Series", f"In the {level:.0%} band", "Autocorrelation", "Least typical feature"],
        rows,
        "The data beside replicates from the fitted model. Residuals' autocorrelation should be "
        "near 0. In brackets is the share of replicates above the data; near 0 or 1 is a misfit.",
        (1, 2),
    )


def _profiles(profiles: Mapping[str, Profile]) -> list[Block]:
    first = next(iter(profiles.values()))
    basis = "with the priors kept" if first.objective == "posterior" else "from the data alone"
    caption = (
        f"Profiles, {basis}: how much worse the best fit is at each value. The {first.level:.0%} "
        "interval ends at the dashed line; a curve that stays below it sets no limit."
    )
    return [Plot(plot_profiles(profiles), caption)]


def identifiability_section(
    posterior: Posterior, profiles: Mapping[str, Profile] | None = None, level: float = LEVEL
) -> Section:
    found = posterior.fit.identifiability
    size = len(found.spectrum)
    lead = "The data alone identify every unknown."
    if found.unidentified:
        lead = (
            f"The data alone leave {len(found.unidentified)} of the {size} unknown values open, "
            f"and fix {found.determined} combination{'s' * (found.determined != 1)} of them."
        )
    if found.combinations:
        lead += f" What they fix best is {listed(found.combinations)}."
    if posterior.movement:
        lead += (
            " Where nearly all of a prior's width is left, the estimate is an assumption and not "
            "a finding."
        )
    blocks: list[Block] = [lead, _unknowns(posterior)]
    if size > 1:
        caption = (
            "Ways of changing the unknowns together, and how closely the data fix each, in "
            "proportion to the unknowns' size or range. Those in the shade are left open."
        )
        if size > _MOST_DIRECTIONS:
            caption += f" Of {size}, these are the nearest to that limit."
        blocks.append(Plot(plot_spectrum(found), caption))
    blocks += _profiles(profiles) if profiles else []
    return Section("What the data can tell", [*blocks, _checks(posterior, level)])
