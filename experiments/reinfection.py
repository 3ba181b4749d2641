"""Exogenous reinfection: a backward bifurcation, where R0 < 1 does not mean elimination."""

from _output import save

import tbjax as tb
from tbjax.report.plots import analysis as plots

model = tb.models.exogenous_reinfection
save("reinfection_equilibria", tb.equilibria(model).to_pandas())

diagram = tb.bifurcation(model, "beta", (6, 11))
print(diagram)
save("reinfection_bifurcation", plots.plot_bifurcation(diagram, "I", against="r0"))

starts = tb.check_convergence(model)
print(starts)
save("reinfection_starts", plots.plot_convergence(starts, "I"))
