"""Which outputs go into an annex, and how it is written."""

import subprocess
import sys

import docx
import pytest

import tbjax as tb
from tbjax.files.digest import digest
from tests.study.stored import (
    FORMATS,
    SVG,
    add_output,
    copied,
    edit_json,
    page_with,
    results_in,
    rewrite,
)

FIT = results_in(FORMATS / "v3/result")["fit_id"]


@pytest.fixture
def result(tmp_path):
    folder = copied("v3/result", tmp_path / "fit")
    rewrite(folder, "report.html", page_with("The fit."))
    return folder


def paragraphs(path, style):
    return [each.text for each in docx.Document(path).paragraphs if each.style.name == style]


def test_it_takes_in_this_fits_outputs_in_reading_order(result, tmp_path, cli):
    outside = [tmp_path / "a/more", tmp_path / "b/more"]
    for folder in (result, result / "plans/high", result / "set-aside-1", *outside):
        add_output(folder, "control", FIT)
    add_output(result / "cut", "forecast", FIT)
    add_output(result / "areas", "regions", FIT)
    add_output(result, "compare", FIT)
    given = [word for folder in (*outside, result / "cut") for word in ("--with", folder)]
    found = cli("report", result, "--format", "docx", *given, "--json").json
    headings = [
        *("The situation", "Places: areas", "Comparison", "Forecast: cut", "Plan"),
        *("Plan: plans/high", "Plan: more", "Plan: more (part 8)"),
    ]
    assert [part["heading"] for part in found["parts"]] == headings
    assert (found["out"], found["warnings"]) == (str(result / "annex.docx"), [])
    assert paragraphs(found["out"], "Heading 1") == headings
    assert paragraphs(found["out"], "Headline")[:4] == [
        *("The fit.", "The regions in areas.", "The compare in fit.", "The forecast in cut.")
    ]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda folder: add_output(folder, "control", "another"), "of another fit"),
        (lambda folder: add_output(folder, "control", None), "of another fit"),
        (lambda folder: add_output(folder, "control", FIT, format_version=2), "not name its fit"),
        (lambda folder: (folder / "control.html").write_text(page_with("More.")), "been edited"),
        (lambda folder: (folder / "control.html").unlink(), "is missing"),
        (lambda folder: add_output(folder, "control", FIT, page="<p>"), "not as tbjax writes"),
        (lambda folder: (folder / "control.json").write_text("{"), "control.json"),
    ],
)
def test_a_doubtful_output_is_left_out_if_found_and_refused_if_given(result, cli, spoil, cause):
    add_output(result / "plan", "control", FIT)
    spoil(result / "plan")
    refused = cli("report", result, "--with", result / "plan")
    assert refused.code == 2 and cause in refused.err and not (result / "annex.docx").exists()
    with pytest.warns(tb.TbjaxWarning, match=f"Left out: .*{cause}"):
        assert paragraphs(tb.write_report(result), "Heading 1") == ["The situation"]


def test_the_fits_own_page_must_be_as_written_but_for_line_ends(result):
    page = result / "report.html"
    page.write_bytes(page.read_bytes().replace(b"\n", b"\r\n"))
    tb.write_report(result)
    page.write_text(page_with("A better fit."))
    with pytest.raises(tb.InputError, match="has been edited"):
        tb.write_report(result, overwrite=True)


@pytest.mark.parametrize("name", ["v1/result", "v2/country"])
def test_an_older_result_takes_its_own_plan_and_new_outputs(name, tmp_path, cli):
    folder = copied(name, tmp_path / "old")
    (folder / "report.html").write_text(page_with("The fit."))
    add_output(folder, "control", None, format_version=2)
    edit_json(folder / "results.json", lambda results: results["files"].append("control.json"))
    fit_id = digest((folder / "posterior.nc").read_bytes())[:16]
    add_output(folder / "new", "forecast", fit_id)
    add_output(folder / "refitted", "forecast", f"{fit_id}-refitted")
    found = cli("report", folder, "--json").json
    assert [part["heading"] for part in found["parts"]][1:] == ["Forecast: new", "Plan"]
    unchecked, left_out = found["warnings"]
    assert "no telling whether its pages have been edited" in unchecked and "refitted" in left_out


def test_a_file_is_replaced_only_on_request_and_whole(result, cli, monkeypatch):
    annex = result / "annex.docx"
    annex.write_text("edited")
    assert "--overwrite" in cli("report", result).err
    before = set(result.iterdir())
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.replace", lambda *_: open(result / "no/room"))  # noqa: SIM115
        assert cli("report", result, "--overwrite").code == 1
    assert annex.read_text() == "edited" and set(result.iterdir()) == before
    assert "Wrote" in cli("report", result, "--overwrite").out
    assert paragraphs(annex, "Title") == ["Tuberculosis: Viet Nam"]


def test_figures_are_saved_under_their_numbers(result, cli):
    add_output(result / "cut", "forecast", FIT)
    found = cli("report", result, "--format", "svg", "--json").json
    assert found["figures"] == [
        {"file": "figure-01-the-situation.svg", "caption": "Of: The fit."},
        {"file": "figure-02-forecast-cut.svg", "caption": "Of: The forecast in cut."},
    ]
    folder = tb.write_report(result, format="png")
    assert (folder / "figure-02-forecast-cut.svg").read_text() == SVG
    assert (folder / "figure-02-forecast-cut.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli("report", result, "--format", "png").err
    add_output(result / "a", "forecast", FIT)
    again = cli("report", result, "--format", "png", "--overwrite")
    assert "not of this report: figure-02-forecast-cut.png" in again.err


def test_the_author_is_told_of_a_faulty_fit(result, cli):
    edit_json(result / "results.json", lambda results: results.update(status="not converged"))
    assert "did not converge" in cli("report", result, "--format", "svg").err


def test_bad_requests_name_their_cure(result, tmp_path, cli):
    for arguments, cure in [
        ([FORMATS / "v3/batch"], "It is a batch: give one of"),
        ([tmp_path / "nowhere"], "is not a result folder"),
        ([FORMATS / "v3/result", "--out", tmp_path / "a.docx"], "report.html is missing"),
        ([result, "--format", "doc"], "Did you mean 'docx'?"),
        ([result, "--out", result / "results.json", "--overwrite"], "End its name in .docx"),
        ([result, "--format", "png", "--out", result / "study.toml"], "Choose another --out"),
        ([result, "--with", tmp_path / "nowhere"], "holds none of"),
    ]:
        outcome = cli("report", *arguments)
        assert outcome.code == 2 and cure in outcome.err


@pytest.mark.slow
def test_neither_command_loads_jax_or_runs_a_model_file(tmp_path):
    folder = copied("v3/model-file", tmp_path / "fit")
    rewrite(folder, "report.html", page_with("The fit."))
    rewrite(folder, "model/my_model.py", "raise SystemExit(3)")
    code = (
        "import sys, tbjax as tb; tb.write_report(sys.argv[1]); "
        "assert tb.diff(sys.argv[1], sys.argv[1]).same and 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, folder], check=True)
