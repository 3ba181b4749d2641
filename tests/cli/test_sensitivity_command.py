import pytest


@pytest.mark.slow
def test_r0_by_three_methods_with_a_report(cli, tmp_path):
    found = cli("sensitivity", "dots", "--samples", 256, "--json", "--out", tmp_path / "s").json
    assert found["elasticities"]["beta"] == pytest.approx(1)
    assert found["prcc"]["inputs"]["beta"]["prcc"] > 0.9
    assert found["prcc"]["inputs"]["gamma2"]["prcc"] < -0.9
    # For small changes, an input's share of the variance is that of its squared elasticity.
    share = 1 / sum(value**2 for value in found["elasticities"].values())
    assert found["sobol"]["inputs"]["beta"]["total"] == pytest.approx(share, abs=0.04)
    page = (tmp_path / "s" / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 4
    leading = next(iter(found["prcc"]["inputs"]))
    assert f"{leading} ranks first" in page
    assert f"R0: {found['uncertainty']['estimate']:.3g}" in page


@pytest.mark.slow
def test_a_count_through_time(cli):
    flags = ["--output", "cases", "--at", "2010:2012", "--method", "morris", "--samples", 10]
    varied = ["--vary", "beta=4e-10:6e-10", "--vary", "gamma2"]
    found = cli("sensitivity", "dots", *flags, *varied, "--json").json
    assert found["time"] == [2010, 2011, 2012]
    inputs = found["morris"]["inputs"]
    assert max(inputs["gamma2"]["mu"]) < 0 < min(inputs["beta"]["mu"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--output", "cases"], "--at 2030"),
        (["--method", "sobel"], "Did you mean 'sobol'"),
        (["--vary", "beta=1"], "LOW:HIGH"),
        (["--at", "2010:2020"], "one date for R0"),
        (["--priors", "--spread", "0.1"], "not both"),
    ],
)
def test_bad_flags_name_their_cure(cli, flags, message):
    outcome = cli("sensitivity", "dots", *flags)
    assert outcome.code == 2
    assert message in outcome.err
