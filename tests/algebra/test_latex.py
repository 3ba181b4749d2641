import re

import numpy as np
import pytest
import sympy as sp
from sympy.parsing import sympy_parser as parser

import tbjax as tb
from tbjax.algebra import escaping
from tbjax.algebra.printing import Printer
from tests.algebra.declared import inflow, same, seir, written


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
        ("gamma1*gamma_1", r"\text{gamma1} \cdot \text{gamma}\_\text{1}"),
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


def read_back(tex):
    """The formula that a reader would take from some LaTeX, whose names are single letters."""
    tex = re.sub(r"\\(left|right|quad \{\})", "", tex).replace(r"\mathrm{e}", "e")
    tex = re.sub(r"D_\{(\d+)\}", r" D\1 ", tex).replace(r"\cdot", "*").replace(r"\sqrt", " sqrt")
    while (start := tex.find(r"\frac")) >= 0:
        depths = np.cumsum([(x == "{") - (x == "}") for x in tex[start + 5 :]])
        middle, end = start + 6 + np.flatnonzero(depths == 0)[:2]
        tex = f"{tex[:start]}({tex[start + 5 : middle]}/{tex[middle:end]}){tex[end:]}"
    tex = tex.translate(str.maketrans({"{": "(", "}": ")", "^": "**"}))
    steps = (*parser.standard_transformations, parser.implicit_multiplication, parser.rationalize)
    return parser.parse_expr(tex, {"e": sp.E}, steps)


def test_what_is_printed_reads_back_as_the_same_formula():
    random, letters = np.random.default_rng(0), sp.symbols("a b c x")
    table = tb.symbolic(inflow(lambda t, x, p: x, a=1.0, b=1.0, c=1.0)).table

    def grown(depth):
        if depth == 0:
            return random.choice([*letters, *letters, sp.Rational(2, 3), sp.Rational(21, 100)])
        a, b = grown(depth - 1), grown(depth - 1)
        forms = [a + b, a - b, -a - b, a * b, -a * b, a / (b**2 + 1)]
        return random.choice(forms + [sp.exp(-a) * b, sp.sqrt(a) + b, a**-b] * (depth == 1))

    abbreviated = 0
    for depth in (2, 3, 4, 5, 6) * 4:
        formula, sides = grown(depth), {}
        for left, right in Printer(table).rows("y", formula):
            name = re.sub(r"\\text\{where \} |[_{}]", "", left) or next(reversed(sides))
            sides[name] = sides.get(name, "") + right.removeprefix("=")
        meanings = {sp.Symbol(name): read_back(tex) for name, tex in sides.items()}
        found = sp.Symbol("y")
        for _ in meanings:
            found = found.xreplace(meanings)
        assert same(found, formula), sides
        abbreviated += len(sides) > 1
    assert abbreviated >= 3
