import pytest
import sympy as sp

import tbjax as tb
from tbjax.algebra import escaping
from tbjax.algebra.printing import Printer
from tests.algebra.declared import inflow, seir, written


@pytest.mark.parametrize(
    ("name", "tex"),
    [
        ("gamma1", r"\gamma_{1}"),
        ("Lambda", r"\Lambda"),
        ("mu_T", r"\mu_{T}"),
        ("betaH", r"\beta_{H}"),
        ("β2", r"\beta_{2}"),
        ("lambda_", r"\lambda"),
        ("beta_child[65+]", r"\beta_{\text{child},\text{65+}}"),
        ("mutation", r"\text{mutation}"),
        ("cure_rate", r"\text{cure}\_\text{rate}"),
        ("a}%", r"\text{a}\}\%"),
    ],
)
def test_names(name, tex):
    assert escaping.symbol(name) == tex


def test_text_is_shown_and_never_obeyed():
    assert escaping.text("5% & \\x{y}\n$") == r"5\% \& $\backslash{}$x\{y\} \$"
    assert escaping.in_ascii("São β 中") == r"S\~{a}o \ensuremath{\beta} {[U+4E2D]}"
    assert escaping.unprintable("São β 中") == ["中"]


def test_equations_read_as_a_paper_has_them():
    found = tb.symbolic(seir)
    tex = found.latex("equations")
    assert r"&= N \mu - \mu S - \frac{\lambda_{1} S I}{P}" in tex
    assert r"\text{where } P &= S + E + I + R" in tex  # N is taken
    assert r"\left(\gamma + \mu\right) I" in tex
    shown = found.equations._repr_latex_()
    assert shown.startswith(r"$$\begin{aligned}") and r"\frac{\lambda_{1} S I}{P}" in shown


@pytest.mark.parametrize(
    ("formula", "tex"),
    [
        ("-(a + b)*x", r"-\left(a + b\right) x"),
        ("-a/(b + x)**2", r"-\frac{a}{\left(b + x\right)^{2}}"),
        ("21*a/100 - 2*x/3", r"0.21 a - \frac{2 x}{3}"),
        ("(a*x)**b/sqrt(a)", r"\frac{\left(a x\right)^{b}}{\sqrt{a}}"),
        ("gamma1*gamma_1", r"\text{gamma1} \, \text{gamma}\_\text{1}"),
        ("2*3**a", r"2 \cdot 3^{a}"),
    ],
)
def test_terms(formula, tex):
    model = inflow(lambda t, x, p: x, **dict.fromkeys(["a", "b", "gamma1", "gamma_1"], 1.0))
    assert Printer(tb.symbolic(model).table).doprint(written(formula)) == tex


def test_long_formulas_are_broken_and_lose_no_term():
    names = [f"a{i}" for i in range(60)]
    model = inflow(lambda t, x, p: x, **dict.fromkeys(names, 1.0))
    total = sum(sp.symbols(names))
    first, *rest = Printer(tb.symbolic(model).table).rows("y", sp.Symbol("x") / total)
    assert first.right == r"= \frac{x}{D_{1}}" and rest[0].left.endswith("D_{1}") and len(rest) > 2
    assert all("".join(row.right for row in rest).count(f"a_{{{i}}}") == 1 for i in range(60))


def test_the_table_of_parameters():
    cited = tb.Parameter(5.0554e-10, unit="per_year", description="50% of it", source="Li & Wu")
    found = tb.symbolic(inflow(lambda t, x, p: p.beta * x, beta=cited)).latex("parameters")
    for cell in (r"$\beta$", r"50\% of it", r"$5.0554 \times 10^{-10}$", r"per\_year", r"Li \& Wu"):
        assert cell in found
    assert r"\beta & \text{50}\%\text{ of it}" in found._repr_latex_()
