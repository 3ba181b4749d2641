"""Formulas in LaTeX, in the order in which a modeller writes them, on lines that fit a page."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.printing.latex import LatexPrinter

from tbjax.algebra import escaping, reproduction
from tbjax.algebra.symbols import Symbols

R0 = r"\mathcal{R}_0"

# Widths, in points at the usual size of type.
_LINE, _LETTER, _SUBSCRIPT, _SIGN, _BRACKETS = 430.0, 6.2, 4.6, 12.5, 11.0
_ABBREVIATIONS = ("D", "K", "Q", "W", "Z", "G")


class Row(NamedTuple):
    """A line of aligned equations."""

    left: str
    right: str  # with the relation


def number(value: float) -> str:
    if 1e4 <= abs(value) < 1e13 and f"{value:.0f}"[-4:] != "0000":
        return f"{value:,.0f}".replace(",", "{,}")
    digits, _, power = f"{value:.6g}".partition("e")
    if not power:
        return digits.replace("inf", r"\infty")
    return rf"{digits} \times 10^{{{int(power)}}}".removeprefix(r"1 \times ")


def _decimal(value: sp.Rational) -> str | None:
    """For a number such as 0.21, that nobody would write as a fraction."""
    if value.q <= 2 or 10**30 % value.q:
        return None
    digits, _, power = f"{float(value):.15g}".partition("e")
    return rf"{digits} \times 10^{{{int(power)}}}" if power else digits


class Printer(LatexPrinter):
    """One for a whole document, so that an abbreviation keeps its meaning."""

    def __init__(self, table: Symbols) -> None:
        super().__init__({"ln_notation": True})
        self._table = table
        self._short: dict[sp.Expr, str] = {reproduction.R0: R0}
        self._names: list[str] = []
        self._undefined: list[sp.Expr] = []
        self._read_symbols()
        self._letter = self.free(*_ABBREVIATIONS)

    def _read_symbols(self) -> None:
        """A part that is worked out may add some, such as costates."""
        table = self._table
        self._ranks = dict.fromkeys(table.values, (0, 0))
        self._ranks |= {x: (2, place) for place, x in enumerate(table.levels)}
        self._places = {x: place for place, x in enumerate(table.named.values())}
        self._taken = Counter(map(escaping.symbol, table.named))

    def free(self, *letters: str) -> str:
        """The first of some letters that no symbol of the model begins with."""
        used = {tex.partition("_")[0] for tex in self._taken}
        return next((x for x in letters if x not in used), rf"\tilde{{{letters[0]}}}")

    # Lines

    def rows(self, left: str, formula: sp.Expr) -> list[Row]:
        """An equation, and after it the abbreviations that it is the first to need."""
        if len(self._places) < len(self._table.named):
            self._read_symbols()
        self._name_the_population(formula)
        return self._broken(left, formula) + self._definitions()

    def matrix_rows(self, left: str, matrix: sp.Matrix) -> list[Row]:
        """The matrix or, if it is too wide, those of its entries that are not zero."""
        self._name_the_population(matrix)
        columns = sum(max(map(self.width, matrix.col(j))) + 10 for j in range(matrix.cols))
        if columns <= _LINE and matrix.cols <= 10:  # the most that amsmath allows
            lines = (" & ".join(map(self._cell, row)) for row in matrix.tolist())
            body = r" \\[6pt] ".join(lines)
            return [Row(left, rf"= \begin{{pmatrix}} {body} \end{{pmatrix}}"), *self._definitions()]
        entries = sorted(matrix.todok().items())
        named = [(f"({left})_{{{i + 1},{j + 1}}}", entry) for (i, j), entry in entries]
        return [row for each in named for row in self.rows(*each)]

    def _cell(self, formula: sp.Expr) -> str:
        """With fractions in full size."""
        tex = self._print(formula)
        return rf"\displaystyle {tex}" if r"\frac" in tex else tex

    def _definitions(self) -> list[Row]:
        rows: list[Row] = []
        while self._undefined:
            formula = self._undefined.pop(0)
            name = self._short.pop(formula)
            rows += self._broken(name if rows else rf"\text{{where }} {name}", formula)
            self._short[formula] = name
        return rows

    def _broken(self, left: str, formula: sp.Expr) -> list[Row]:
        is_sum = formula.is_Add and formula not in self._short
        terms = self._ordered(formula) if is_sum else [formula]
        for term in terms:
            while self.width(term) > _LINE and (inner := list(self._inner(term))):
                count = sum(name.startswith(f"{self._letter}_") for name in self._names)
                self._abbreviate(max(inner, key=self.width), f"{self._letter}_{{{count + 1}}}")
        lines: list[list[sp.Expr]] = [[]]
        for term in terms:
            if lines[-1] and sum(self.width(x) + _SIGN for x in (*lines[-1], term)) > _LINE + _SIGN:
                lines.append([])
            lines[-1].append(term)
        rest = [Row("", r"\quad {}" + self._sum(line, continued=True)) for line in lines[1:]]
        return [Row(left, f"= {self._sum(lines[0])}"), *rest]

    def _inner(self, formula: sp.Basic) -> Iterator[sp.Expr]:
        """The outermost sums and choices within a formula that have no name yet."""
        for each in () if formula in self._short else formula.args:
            if each not in self._short and isinstance(each, sp.Add | sp.Piecewise):
                yield each
            else:
                yield from self._inner(each)

    def _abbreviate(self, formula: sp.Expr, name: str) -> None:
        self._short[formula] = name
        self._names.append(name)
        self._undefined.append(formula)

    def _name_the_population(self, formula: Any) -> None:
        name, state = self.free("N", "P"), set(self._table.state)
        totals = [x for x in formula.atoms(sp.Add) if len(x.args) > 2 and set(x.args) <= state]
        total = max(totals, key=lambda x: len(x.args), default=None)
        if total is not None and name not in self._names and len(total.args) >= len(state) - 1:
            self._abbreviate(total, name)

    def width(self, formula: sp.Basic) -> float:
        if formula in self._short or not formula.args:
            head, _, tail = re.sub(r"\\text|[{}]", "", self._print(formula)).partition("_")
            sizes = (len(re.sub(r"\\[a-zA-Z]+", "x", each)) for each in (head, tail))
            return _LETTER * next(sizes) + _SUBSCRIPT * next(sizes) + 1
        if formula.is_Mul or (formula.is_Pow and formula.exp.is_negative):
            return 4 + max(
                sum(self.width(x) + _BRACKETS * self._is_bracketed(x) for x in side)
                for side in self._sides(formula)
            )
        if isinstance(formula, sp.Piecewise):
            return 35 + sum(
                max(map(self.width, column)) for column in zip(*formula.args, strict=True)
            )
        inside = sum(self.width(x) + _SIGN for x in formula.args) - _SIGN
        return inside if formula.is_Add or formula.is_Pow else inside + 30

    # Terms

    def _print(self, formula: Any, **options: Any) -> str:
        if isinstance(formula, sp.Basic) and formula in self._short:
            power = options.get("exp")
            return self._short[formula] + (f"^{{{power}}}" if power else "")
        return str(super()._print(formula, **options))

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        table = self._table
        if symbol in table.shifts:
            base, offset = table.shifts[symbol]
            return f"{self._print(base)}({self._sum([table.t, *self._ordered(offset)])})"
        tex = escaping.symbol(symbol.name)
        # Two names that would look alike, as gamma1 and gamma_1 do, are both spelt out.
        return tex if self._taken[tex] <= 1 else escaping.text_in_math(symbol.name)

    def _print_Pi(self, _: Any) -> str:
        return r"\text{pi}" if r"\pi" in self._taken else r"\pi"

    def _print_Exp1(self, _: Any) -> str:
        return r"\mathrm{e}"

    def _print_ExpBase(self, formula: Any, exp: str | None = None) -> str:
        tex = rf"\mathrm{{e}}^{{{self._print(formula.args[0])}}}"
        return tex if exp is None else rf"\left({tex}\right)^{{{exp}}}"

    def _print_Rational(self, value: sp.Rational) -> str:
        return _decimal(value) or str(super()._print_Rational(value))

    def _print_Piecewise(self, formula: sp.Piecewise) -> str:
        if [case.expr for case in formula.args] == [1, 0] and formula.args[1].cond == sp.true:
            return rf"\mathbf{{1}}_{{{self._print(formula.args[0].cond)}}}"
        lines = (
            rf"{self._cell(value)} & "
            + (r"\text{otherwise}" if when == sp.true else rf"\text{{if }} {self._print(when)}")
            for value, when in formula.args
        )
        return r"\begin{cases} " + r" \\ ".join(lines) + r" \end{cases}"

    def _rank(self, formula: sp.Basic) -> Any:
        """Parameters come before costates, and those before compartments in their order."""
        ranks = [self._ranks.get(x, (1, 0)) for x in formula.free_symbols] or [(-1, 0)]
        is_long = bool(formula.args) and not formula.is_Pow
        return max(ranks)[0], is_long, sorted(ranks, reverse=True), sp.default_sort_key(formula)

    def _ordered(self, formula: sp.Expr) -> list[sp.Expr]:
        """What is added comes before what is taken away, and a cost before what costates weigh."""

        def key(term: sp.Expr) -> Any:
            others = term.free_symbols - self._ranks.keys() - {self._table.t}
            weighed = sorted(self._places.get(x, 0) for x in others)
            return term.could_extract_minus_sign(), weighed, self._rank(term)

        return sorted(sp.Add.make_args(formula), key=key)

    def _sum(self, terms: Sequence[sp.Expr], *, continued: bool = False) -> str:
        printed = [self._print(term) for term in terms]
        joined = "".join(f" - {x[1:].lstrip()}" if x[0] == "-" else f" + {x}" for x in printed)
        return joined if continued else joined.removeprefix(" + ").strip()

    def _print_Add(self, formula: sp.Expr, order: Any = None) -> str:
        return self._sum(self._ordered(formula))

    def _sides(self, formula: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """The factors above and below the line, without the sign."""
        above, below = [], []
        for factor in sp.Mul.make_args(formula):
            if factor.is_Rational:
                parts = (abs(factor), 1) if _decimal(factor) else (abs(factor.p), factor.q)
                above += [sp.sympify(parts[0])] * (parts[0] != 1)
                below += [sp.sympify(parts[1])] * (parts[1] != 1)
            elif factor.is_Pow and factor.exp.is_negative:
                below.append(factor.base if factor.exp == -1 else sp.Pow(factor.base, -factor.exp))
            else:
                above.append(factor)
        return sorted(above, key=self._rank), sorted(below, key=self._rank)

    def _is_bracketed(self, factor: sp.Expr) -> bool:
        if factor in self._short:
            return False
        if isinstance(factor, sp.Piecewise):
            return not self._print(factor).startswith(r"\mathbf")
        return isinstance(factor, sp.Add | sp.Mod)

    def _product(self, factors: Sequence[sp.Expr], *, alone: bool) -> str:
        if alone and len(factors) == 1:
            return self._print(factors[0])
        printed = [
            rf"\left({self._print(x)}\right)" if self._is_bracketed(x) else self._print(x)
            for x in factors
        ]
        joined = printed[0] if printed else "1"
        for before, factor in itertools.pairwise(printed):
            # Words would run together, and so would numbers.
            words = sum(x.startswith(r"\text") for x in (before, factor))
            gap = r" \cdot " if words == 2 or factor[0].isdigit() else r" \, " if words else " "
            joined += gap + factor
        return joined

    def _print_Mul(self, formula: sp.Expr) -> str:
        above, below = self._sides(formula)
        is_negative = sp.prod(x for x in sp.Mul.make_args(formula) if x.is_Rational) < 0
        for side in (above, below):
            for place, factor in enumerate(side):
                is_sum = factor.is_Add and factor not in self._short
                if is_sum and all(term.could_extract_minus_sign() for term in factor.args):
                    side[place], is_negative = -factor, not is_negative
        top = self._product(above, alone=bool(below))
        body = rf"\frac{{{top}}}{{{self._product(below, alone=True)}}}" if below else top
        return f"-{body}" if is_negative else body

    def _print_Pow(self, formula: sp.Expr) -> str:
        base, power = formula.args
        if power.is_negative:
            return self._print_Mul(formula)
        if power == sp.S.Half:
            return rf"\sqrt{{{self._print(base)}}}"
        is_plain = base.is_Symbol or base in self._short or (base.is_Integer and base > 0)
        tex = self._print(base) if is_plain else rf"\left({self._print(base)}\right)"
        return f"{tex}^{{{self._print(power)}}}"
