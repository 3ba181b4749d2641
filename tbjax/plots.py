"""Every plot. Each gives a matplotlib `Figure`, and shows nothing by itself."""

from tbjax.report.plots.analysis import (
    plot_bifurcation,
    plot_convergence,
    plot_eigenvalues,
    plot_r0_grid,
    plot_runs,
)
from tbjax.report.plots.control import (
    plot_budget_curve,
    plot_caps,
    plot_controls,
    plot_futures,
    plot_strategies,
)
from tbjax.report.plots.drift import plot_paths
from tbjax.report.plots.fit import plot_fit, plot_pairs, plot_residuals
from tbjax.report.plots.flow_diagram import plot_flows
from tbjax.report.plots.forecast import plot_forecast
from tbjax.report.plots.identifiability import plot_predictive, plot_profiles, plot_spectrum
from tbjax.report.plots.sensitivity import plot_sensitivity, plot_tornado, plot_uncertainty
from tbjax.report.plots.stochastic import plot_stochastic

__all__ = [
    "plot_bifurcation",
    "plot_budget_curve",
    "plot_caps",
    "plot_controls",
    "plot_convergence",
    "plot_eigenvalues",
    "plot_fit",
    "plot_flows",
    "plot_forecast",
    "plot_futures",
    "plot_pairs",
    "plot_paths",
    "plot_predictive",
    "plot_profiles",
    "plot_r0_grid",
    "plot_residuals",
    "plot_runs",
    "plot_sensitivity",
    "plot_spectrum",
    "plot_stochastic",
    "plot_strategies",
    "plot_tornado",
    "plot_uncertainty",
]
