"""What was stored in format version 1 must always open, and mean the same.

The files in v1/ are never made again or edited. Their counts are made up, and their HTML pages,
which nothing reads, are left out.
"""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tbjax as tb
from tbjax.study.schema import read_study

STORED = Path(__file__).with_name("v1")


def keys(document, prefix=""):
    found = set()
    for key, value in document.items():
        found |= keys(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key}
    return found


def test_a_study_file_keeps_every_setting():
    written = tomllib.loads((STORED / "study.toml").read_text("utf-8"))
    read = tomllib.loads(read_study(STORED / "study.toml")[0].to_toml())
    assert keys(read["data"][0]) == keys(written["data"][0])
    assert read | {"data": None} == written | {"data": None}


def test_a_batch_opens_with_its_summary_and_each_series():
    batch, summary = tb.open_batch(STORED / "batch"), pd.read_csv(STORED / "batch" / "summary.csv")
    assert batch.counts == {"converged": 2}
    np.testing.assert_allclose(batch.to_pandas().r0, summary.r0)
    beta = batch["São Paulo"].draws["beta"]
    assert np.median(beta) == pytest.approx(summary.set_index("name").beta["São Paulo"], 1e-9, 0)


def test_a_stopped_batch_is_resumed(tmp_path, cli):
    copy = shutil.copytree(STORED / "batch", tmp_path / "batch")
    found = cli("batch", copy / "study.toml", "--out", copy, "--json").json
    assert found["counts"] == {"converged": 2} and (copy / "index.html").is_file()


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["result", "batch/series/North"])
def test_a_results_draws_give_the_forecast_that_it_stored(folder, cli):
    stored = json.loads((STORED / folder / "results.json").read_text("utf-8"))["forecast"]
    again = cli("forecast", STORED / folder, "--json").json
    assert keys(stored) <= keys(again)
    for name, band in stored["outputs"].items():
        for end in ("estimate", "lower", "upper"):
            np.testing.assert_allclose(again["outputs"][name][end], band[end], rtol=1e-5)


@pytest.mark.slow
def test_a_new_result_has_every_key_and_column_of_the_stored_one(tmp_path, cli):
    old = STORED / "batch" / "series" / "North"
    new = cli("run", old / "study.toml", "--out", tmp_path, "--json").json
    stored = json.loads((old / "results.json").read_text("utf-8"))
    assert keys(stored | {"input_sha256": None}) <= keys(new | {"input_sha256": None})
    for table in old.glob("*.csv"):
        assert set(pd.read_csv(table)) <= set(pd.read_csv(tmp_path / table.name))


def test_its_cases_still_count_retreatment_even_if_its_study_is_upgraded(tmp_path):
    copy = shutil.copytree(STORED / "result", tmp_path / "result")
    text = (copy / "study.toml").read_text("utf-8")
    (copy / "study.toml").write_text(text.replace("format_version = 1", "format_version = 2"))
    saved = tb.open_result(copy)
    assert saved.model.outputs["cases"] == ("notification",)
    assert np.exp(saved.case.estimate["first_detection"].loc) == pytest.approx(0.8)
    assert "format version 1" in saved.warnings[-1]


@pytest.mark.parametrize("source", ["inputs/places.csv", "unversioned.toml"])
def test_a_batch_is_resumed_in_its_own_version_by_the_command_that_began_it(tmp_path, cli, source):
    copy = shutil.copytree(STORED / "batch", tmp_path / "batch")
    text = (copy / "study.toml").read_text("utf-8")
    (copy / "unversioned.toml").write_text(text.replace("format_version = 1", ""))
    flags = ("--by", "place", "--model", "dots", "--draws", 16, "--end", 2020)
    flags = flags if source.endswith(".csv") else ()
    found = cli("batch", copy / source, *flags, "--out", copy, "--json").json
    assert (found["format_version"], found["counts"]) == (1, {"converged": 2})

    (copy / "newer.toml").write_text(text.replace("format_version = 1", "format_version = 2"))
    assert "format_version has changed" in cli("batch", copy / "newer.toml", "--out", copy).err


def test_a_result_whose_input_was_passed_over_opens_and_says_so(tmp_path):
    copy = shutil.copytree(STORED / "batch", tmp_path / "batch") / "series" / "North"
    before = tb.open_result(copy)
    with (copy / "study.toml").open("a") as study:
        study.write("[place]\npopulation = 'people.csv'\n")
    (copy / "people.csv").write_text("place,year,population\nNorth,2005,1e9\nSouth,2005,2e9\n")
    after = tb.open_result(copy)
    np.testing.assert_array_equal(after.draws["beta"], before.draws["beta"])
    assert after.warnings[:-1] == before.warnings
    assert "`population` is not used" in after.warnings[-1]
