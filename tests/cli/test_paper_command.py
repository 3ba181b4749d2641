import json
import shutil
import subprocess

import pytest

import tbjax as tb
from tbjax.study.paper import write_paper
from tests.algebra.declared import inflow

AWKWARD = r"""
import tbjax as tb

def flows(t, y, p):
    return {
        "births $": tb.Flow(None, "S", p["births%"]),
        "infection": tb.Flow("S", "sick_&_ill", p.β * y.S * y[1], new_infection=True),
        "cure": tb.Flow("sick_&_ill", "S", p["cure^rate"] * y[1]),
        **{f"death_{name}": tb.Flow(name, None, p.mu * level) for name, level in y.items()},
    }

model = tb.Model(
    r"100% \end{document} #1",
    flows,
    initial={"S": 90, "sick_&_ill": 10},
    parameters={
        "births%": tb.Parameter(10, description="[a] ~b^ <c> {d", source="São Tomé, 中国"),
        "β": 0.02,
        "cure^rate": 0.9,
        "mu": tb.Parameter(0.1, unit="$ & year⁻¹"),
    },
    infected=["sick_&_ill"],
    notes=[r"\undefined"],
)
"""


def compiled(folder):
    """The log of a compilation that succeeded."""
    if not shutil.which("pdflatex"):
        pytest.skip("there is no TeX to compile the paper with")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape"]
    run = subprocess.run([*command, "paper.tex"], cwd=folder, capture_output=True, timeout=120)
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0 and (folder / "paper.pdf").exists(), log
    return log


@pytest.mark.long
def test_lius_paper_is_whole_and_compiles(cli, tmp_path):
    found = cli("paper", "dots", "--out", tmp_path, "--json").json
    assert found["refused"] == found["figures_left_out"] == {} and len(found["figures"]) == 6
    tex = (tmp_path / "paper.tex").read_text("ascii")
    assert "it is 1.07407" in tex and "a forward bifurcation" in tex and "cost 4.03122e+09" in tex
    assert r"\frac{\left(\lambda_{E} - \lambda_{R}\right) E}{B_{1}}" in tex
    assert "Overfull" not in compiled(tmp_path)


@pytest.mark.long
def test_a_users_text_cannot_break_it(cli, tmp_path):
    (tmp_path / "awkward.py").write_text(AWKWARD, encoding="utf-8")
    outcome = cli("paper", tmp_path / "awkward.py", "--out", tmp_path / "out", "--set", "β=0.03")
    assert outcome.code == 0 and "fonts lack 中 国" in outcome.err
    tex = (tmp_path / "out" / "paper.tex").read_text("ascii")
    assert tex.count(r"\end{document}") == 1 and "it is 3." in tex
    compiled(tmp_path / "out")


@pytest.mark.slow
def test_what_is_refused_is_said_and_edits_are_kept(tmp_path):
    model = inflow(lambda t, x, p: -p.k * x, k=0.1)
    found = write_paper(model, tmp_path)
    assert "give `infected`" in found["refused"]["r0"] and "Jacobian" in found["sections"]
    assert list(found["figures_left_out"]) == ["elasticities", "bifurcation"]
    assert json.loads((tmp_path / "paper.json").read_text("utf-8"))["refused"] == found["refused"]

    (tmp_path / "paper.tex").write_text("my edits")
    with pytest.raises(tb.InputError, match="already holds a paper"):
        write_paper(model, tmp_path)
    with pytest.warns(tb.TbjaxWarning, match="set-aside-1"):
        write_paper(model, tmp_path, overwrite=True)
    assert (tmp_path / "set-aside-1" / "paper.tex").read_text() == "my edits"
    compiled(tmp_path)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--control"], "declares no control problem"),
        (["--end", -1], "must end after its start"),
        (["--time-limit", 0], "time limit"),
        ([], "holds paper.tex"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, flags, words):
    (tmp_path / "paper.tex").write_text("mine")
    outcome = cli("paper", "latent-treatment", "--out", tmp_path, *flags)
    assert outcome.code == 2 and words in outcome.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
