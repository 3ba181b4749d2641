"""Every plot. Each gives a matplotlib `Figure`, and shows nothing by itself."""

from tbjax.report.analysis_plots import (
    plot_bifurcation,
    plot_convergence,
    plot_eigenvalues,
    plot_r0_grid,
    plot_runs,
)
from tbjax.report.control_plots import plot_budget_curve, plot_controls, plot_futures
from tbjax.report.fit_plots import plot_fit, plot_pairs, plot_residuals
from tbjax.report.flow_diagram import plot_flows
from tbjax.report.forecast_section import plot_forecast
from tbjax.report.identifiability_section import plot_predictive, plot_profiles, plot_spectrum
from tbjax.report.sensitivity_plots import plot_sensitivity, plot_tornado, plot_uncertainty

__all__ = [
    "plot_bifurcation",
    "plot_budget_curve",
    "plot_controls",
    "plot_convergence",
    "plot_eigenvalues",
    "plot_fit",
    "plot_flows",
    "plot_forecast",
    "plot_futures",
    "plot_pairs",
    "plot_predictive",
    "plot_profiles",
    "plot_r0_grid",
    "plot_residuals",
    "plot_runs",
    "plot_sensitivity",
    "plot_spectrum",
    "plot_tornado",
    "plot_uncertainty",
]
