"""A sensitivity analysis as a page."""

from collections.abc import Sequence

import numpy as np

from tbjax.analysis.reproduction.elasticities import Elasticities
from tbjax.analysis.sensitivity.results import Sensitivity, Uncertainty
from tbjax.report.page import Headline, Plot, Section, opening_section, render
from tbjax.report.plots.sensitivity import plot_sensitivity, plot_tornado, plot_uncertainty, subject
from tbjax.report.words import resolving, with_span

_METHODS = {
    "prcc": (
        "Partial rank correlations",
        "How steadily the output rises (right) or falls (left) with each input, the others aside.",
    ),
    "sobol": ("Sobol indices", "The share of the output's variance that is due to each input."),
    "morris": ("Morris screening", "How far the output moves across each input's range."),
}


def _headline(spread: Uncertainty, results: Sequence[Sensitivity]) -> Headline:
    last = {end: np.ravel(values)[-1] for end, values in spread.interval().items()}
    detail = "In brackets is the interval that holds 95% of the draws."
    if results:
        leading, method = next(iter(results[0].last())), _METHODS[results[0].method][0]
        detail += f" Of the inputs, {leading} ranks first under “{method}”."
    return Headline(f"{subject(spread)}: {with_span(last, resolving(last))}.", detail)


def sensitivity_report(
    model: str,
    varied: str,
    spread: Uncertainty,
    local: Elasticities | None,
    results: Sequence[Sensitivity],
    warnings: Sequence[str],
) -> str:
    histogram = Plot(plot_uncertainty(spread), f"Over {len(spread.values):,} draws.")
    sections = [
        opening_section([_headline(spread, results)], warnings),
        Section("Uncertainty", [histogram]),
    ]
    if local:
        caption = "Exact, for small changes about the model's own values."
        sections.append(Section("Elasticities", [Plot(plot_tornado(local), caption)]))
    for found in results:
        title, caption = _METHODS[found.method]
        blocks = [Plot(plot_tornado(found), f"{caption} From {found.runs:,} runs.")]
        if spread.values.size > len(spread.values):
            blocks.append(Plot(plot_sensitivity(found), "The leading inputs, through time."))
        sections.append(Section(title, blocks))
    title = f"Sensitivity: {subject(spread, last=False)}"
    return render(title, f"The {model} model, {varied}.", sections)
