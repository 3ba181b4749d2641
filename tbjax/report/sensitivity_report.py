"""A sensitivity analysis as a page."""

from collections.abc import Sequence

from tbjax.analysis.reproduction.elasticities import Elasticities
from tbjax.analysis.sensitivity.results import Sensitivity, Uncertainty
from tbjax.report.page import Block, Bullets, Plot, Section, render
from tbjax.report.plots.sensitivity import plot_sensitivity, plot_tornado, plot_uncertainty, subject

_METHODS = {
    "prcc": (
        "Partial rank correlations",
        "How steadily the output rises (right) or falls (left) with each input, the others aside.",
    ),
    "sobol": ("Sobol indices", "The share of the output's variance that is due to each input."),
    "morris": ("Morris screening", "How far the output moves across each input's range."),
}


def sensitivity_report(
    model: str,
    varied: str,
    spread: Uncertainty,
    local: Elasticities | None,
    results: Sequence[Sensitivity],
    warnings: Sequence[str],
) -> str:
    first: list[Block] = [Plot(plot_uncertainty(spread), f"Over {len(spread.values):,} draws.")]
    sections = [Section("Uncertainty", first + ([Bullets(warnings)] if warnings else []))]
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
    return render(title, f"The {model} model, with {varied}.", sections)
