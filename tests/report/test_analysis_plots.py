import numpy as np
import pytest

import tbjax as tb
from tbjax.report.plots import analysis as plots
from tbjax.report.plots.style import to_svg
from tests.examples import sir

reinfection = tb.models.exogenous_reinfection


@pytest.mark.slow
def test_the_stable_and_unstable_stretches_of_a_diagram_meet_at_its_fold():
    diagram = tb.bifurcation(reinfection, "beta", (4, 12))
    lines = plots.plot_bifurcation(diagram, "I", against="r0").axes[0].lines
    fold = diagram.points[0]
    ranges = {line.get_label(): line.get_ydata() for line in lines if np.ptp(line.get_ydata())}
    assert ranges["Stable"].min() == ranges["Unstable"].max() == fold.state["I"]
    with pytest.raises(tb.InputError, match="compartment"):
        plots.plot_bifurcation(diagram, "X")


def test_a_grid_is_lines_or_a_map_and_names_stay_text():
    def grid(count):
        x, y = np.linspace(0, 2, 9), np.linspace(1, 2, count)
        return tb.R0Grid({"$a^$": x, "b": y}, np.outer(x, y), "ok", ())

    lines = plots.plot_r0_grid(grid(2))
    assert list(lines.axes[0].lines[1].get_ydata()) == list(np.linspace(0, 4, 9))
    assert "$a^$" in to_svg(lines) and "R0 = 1" in to_svg(plots.plot_r0_grid(grid(9)))


def test_every_eigenvalue_is_drawn():
    found = tb.equilibria(reinfection)
    lines = plots.plot_eigenvalues(found).axes[0].lines
    assert list(lines[1].get_xdata()) == list(found.endemic[0].eigenvalues.real)
    assert lines[1].get_label() == "Endemic 1, unstable"


def test_runs_have_a_panel_for_each_name_and_convergence_needs_its_own_result():
    run = tb.simulate(sir, np.arange(15.0))
    figure = plots.plot_runs({"one": run, "two": run}, ["I", "infection"])
    assert [[len(line.get_xdata()) for line in ax.lines] for ax in figure.axes] == [
        [15, 15],
        [14, 14],
    ]
    with pytest.raises(tb.InputError, match="check_convergence"):
        plots.plot_convergence(tb.check_volterra_lyapunov([[-1]]), "I")
