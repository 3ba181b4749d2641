"""A study file that names groups along several axes."""

import json

import numpy as np
import pandas as pd
import pytest

import tbjax as tb

MODEL = """
import tbjax as tb

def flows(t, y, p):
    return {"onset": tb.Flow("L", "I", p.rate * y.L)}

plain = tb.Model(
    "m", flows, initial={"L": 4e5, "I": 0}, parameters={"rate": 0.02}, outputs={"cases": "onset"}
)
by_age = tb.stratify(plain, ["child", "adult"], parameters={"rate": [0.02, 0.02]})
model = tb.stratify(by_age, ["negative", "positive"], by="hiv", factors={"rate": [1, 3]})
"""
STUDY = """
[model]
name = "split.py:model"
start = 2010
parameters = { "rate[child]" = 0.005 }
initial = { "L[adult,positive]" = 5e4 }

[[data]]
file = "cases.csv"
value = "adults"
observe = "cases[adult,negative]"
kind = "count"
noise = "lognormal"
spread = 0.001

[[data]]
file = "cases.csv"
value = "with_hiv"
observe = "cases[positive]"
kind = "count"
noise = "lognormal"
spread = 0.001

[fit]
method = "laplace"
starts = 1
draws = 64
estimate = { "rate[adult]" = "LogNormal(-4, 1)", "rate_by_hiv[positive]" = "LogNormal(1, 1)" }

[forecast]
end = 2020
outputs = ["%s"]

[[forecast.scenarios]]
name = "prevention"
start = 2020
parameters = { "rate_by_hiv[positive]" = 0 }
"""


def cases(people, rate, years):
    return people * np.exp(-rate * (years - 2010)) * -np.expm1(-rate)


def study(folder, output):
    years = np.arange(2010, 2018)
    table = {
        "year": years,
        "adults": cases(1e5, 0.01, years),
        "with_hiv": cases(5e4, 0.08, years) + cases(1e5, 0.04, years),
    }
    pd.DataFrame(table).to_csv(folder / "cases.csv", index=False)
    (folder / "split.py").write_text(MODEL)
    (folder / "study.toml").write_text(STUDY % output)
    return folder / "study.toml"


@pytest.mark.slow
def test_groups_are_set_observed_estimated_and_forecast(tmp_path):
    tb.run_study(study(tmp_path, "cases[child,positive]"), out=tmp_path / "out")
    results = json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))
    estimates = {name: row["estimate"] for name, row in results["parameters"].items()}
    assert estimates == pytest.approx({"rate[adult]": 0.01, "rate_by_hiv[positive]": 8}, rel=1e-3)
    last = cases(1e5, 0.04, 2020)
    forecast = results["forecast"]
    found = forecast["outputs"]["cases[child,positive]"]["estimate"][-1]
    averted = forecast["scenarios"]["prevention"]["averted"]["cases[child,positive]"]["estimate"]
    assert [found, averted] == pytest.approx([last, last], rel=1e-3)
    assert tb.open_result(tmp_path / "out").model.strata.name == "age × hiv"


@pytest.mark.parametrize(
    ("output", "message"),
    [("cases[chlid]", "Did you mean 'child'"), ("L[child]", "is a level"), ("case", "'cases'")],
)
def test_a_wrong_output_is_refused(tmp_path, output, message):
    with pytest.raises(tb.InputError, match=message):
        tb.run_study(study(tmp_path, output), out=tmp_path / "out")
