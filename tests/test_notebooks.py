"""The notebooks' cells, run in this process so that they share its compiled code."""

import ast
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from tbjax.report.plots.style import to_svg
from tests.manual import as_if_downloaded

pytestmark = pytest.mark.slow

NOTEBOOKS = Path(__file__).parents[1] / "experiments" / "notebooks"


def run(name):
    """The notebook's variables. What a cell would show is drawn or printed too."""
    space = {}
    for cell in json.loads((NOTEBOOKS / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            tree = ast.parse("".join(line for line in cell["source"] if line[0] not in "%!") or "0")
            last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else None
            exec(compile(tree, name, "exec"), space)
            shown = last and eval(compile(ast.Expression(last), name, "eval"), space)
            print(len(to_svg(shown)) if isinstance(shown, Figure) else repr(shown))
    return space


def test_from_data_to_forecast():
    found = run("uncertainty")
    draws = found["posterior"].model_draws()
    assert found["posterior"].converged
    assert np.corrcoef(draws["beta"], draws["gamma2"])[0, 1] > 0.99
    assert (found["future"].averted("cases", "faster treatment") > 0).all()


def test_your_own_model():
    found = run("your-own-model")
    assert found["best"].identifiability.unidentified == ("detection", "success")
    assert found["curves"]["success"].status == "not identifiable"
    assert found["curves"]["cure_rate"].lower < 0.64 < found["curves"]["cure_rate"].upper


@pytest.mark.manual
def test_from_a_model_to_a_paper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = run("paper")
    r0 = found["maths"].r0.subs(found["maths"].values)
    assert float(r0) == pytest.approx(3 * 0.8 * 0.05 / (0.07 * 1.02))
    assert float(found["best"].model.values().beta) == pytest.approx(3, rel=0.1)
    assert found["plan"].converged and list(found["conditions"].controls) == ["u1", "u2"]
    assert found["written"]["refused"] == found["written"]["figures_left_out"] == {}


@pytest.mark.manual
def test_from_a_name_to_a_budget(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    as_if_downloaded(tmp_path, monkeypatch)
    monkeypatch.setattr("tbjax.study.case.DRAWS", 100)
    found = run("tutorial")
    # What a plan adds is kept up, so the budget binds only in its costliest years.
    assert 1.998e7 < found["tables"]["plan"].groupby("year").spending.sum().max() <= 2e7
    assert (found["cut"].averted_deaths_upper < 0).all()
