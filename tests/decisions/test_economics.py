import numpy as np
import pytest

import tbjax as tb
from tbjax.report.plots.control import plot_controls, plot_futures
from tests.decisions.control.problems import BETA, TODAY, programme, resimulate, table

pytestmark = pytest.mark.slow
BETAS = BETA * np.array([0.85, 0.95, 1.0, 1.08, 1.2])


def futures_with(budget):
    plan = tb.optimal_control(programme.replace(yearly_budget=budget))
    return plan, tb.compare_futures(plan, draws={"beta": BETAS})


def test_ratios_and_intervals_against_scipy():
    plan, futures = futures_with(TODAY)
    years_lost = np.array([18, 19, 20, 21, 22])
    found = tb.cost_effectiveness(futures, dalys={"cases": 0.4, "deaths": years_lost}, level=0.5)

    def averted(discount):
        runs = [
            [resimulate(u, beta, discount=discount)[:, 5:].sum(axis=0) for beta in BETAS]
            for u in ([[0.6683, 0.3972]] * 10, table(plan))
        ]
        saved, cases, deaths = np.subtract(*runs).T
        return -saved, cases, 0.4 * cases + years_lost * deaths

    _, cases, dalys = averted(0)
    assert found.averted["cases"].estimate == pytest.approx(cases.mean(), rel=1e-7)
    assert found.averted["DALYs"].upper == pytest.approx(np.sort(dalys)[3], rel=1e-7)
    extra, _, dalys = averted(0.03)
    assert found.extra_spending.estimate == pytest.approx(extra.mean(), rel=1e-7)
    ratio, each = found.ratios["DALYs"], np.sort(extra / dalys)
    expected = [extra.mean() / dalys.mean(), each[1], each[3]]
    assert [ratio.estimate, ratio.lower, ratio.upper] == pytest.approx(expected, rel=2e-3)
    assert found.acceptability([each[0] - 1, each[1:3].mean(), 1e6]) == pytest.approx([0, 0.4, 1])

    line = plot_futures(futures).axes[0].lines[-1]
    assert line.get_ydata() == pytest.approx(resimulate(table(plan))[:, 6])
    assert plot_controls(plan).axes[1].lines[0].get_ydata() == pytest.approx(0.3972)


def test_a_schedule_that_averts_nothing_has_no_ratio():
    found = tb.cost_effectiveness(futures_with(0)[1])
    assert found.averted["cases"].upper < 0
    assert np.isnan(found.ratios["cases"].estimate) and "averts no cases" in found.warnings[0]
