"""Writing a rational expression as a person would: a product of brackets, each of them positive.

SymPy's `factor` multiplies everything out, which is slow with many parameters and loses sums such
as μ + γ. Here each sum is hidden behind a symbol of its own as soon as it appears, so that every
intermediate result is one product. A sum is multiplied out only to see whether it vanishes,
factors or is known already, and then keeps the shorter of its two forms.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.polys.rings import PolyElement, ring

from tbjax.algebra.checks import evaluate

_MOST_TERMS = 2000  # of a sum that is multiplied out
_MOST_TO_NEST = 60
_TRIALS = 4  # of the variable that is taken out first
_MOST_FOR_SYMPY = 40


def size(formula: sp.Basic) -> int:
    """How many symbols and numbers it takes to write."""
    return sum(map(size, formula.args)) if formula.args else int(formula != -1)


def _terms(formula: sp.Expr) -> int:
    """At most how many terms a polynomial has when it is multiplied out."""
    if formula.is_Pow:
        return _terms(formula.base) ** int(formula.exp)
    counts = list(map(_terms, formula.args))
    return sum(counts) if formula.is_Add else math.prod(counts)


def _polynomial(formula: sp.Expr) -> PolyElement:
    return ring(sorted(formula.free_symbols, key=sp.default_sort_key), sp.QQ)[0](formula)


def _split(poly: PolyElement, place: int) -> tuple[PolyElement, PolyElement]:
    """The terms that hold one variable, and the others."""
    holding = poly.new({powers: c for powers, c in poly.items() if powers[place]})
    return holding, poly - holding


def _factors(poly: PolyElement) -> list[PolyElement]:
    """Its factors, repeated ones again, up to a constant."""
    found = []
    for place, variable in enumerate(poly.ring.gens):
        if least := min(powers[place] for powers in poly):
            found += [variable] * least
            poly = poly.exquo(variable**least)
    if poly.is_ground:
        return found
    linear = [_split(poly, place) for place, degree in enumerate(poly.degrees()) if degree == 1]
    if not linear:
        pairs = poly.factor_list()[1] if len(poly) <= _MOST_FOR_SYMPY else [(poly, 1)]
        return found + [factor for factor, power in pairs for _ in range(power)]
    # Of a·x + b, one factor holds x, and the others divide both a and b.
    for factor in _factors(min((part for parts in linear for part in parts), key=len)):
        if len(factor) > 1:
            quotient, remainder = poly.div(factor)
            if not remainder:
                found, poly = [*found, factor], quotient
    return [*found, poly]


class Brackets:
    """`typical` has a value for each symbol, at which the brackets are to be positive."""

    def __init__(self, typical: Mapping[sp.Symbol, float]) -> None:
        self.typical = dict(typical)
        self._sums: dict[sp.Symbol, sp.Expr] = {}  # polynomials in the symbols and the functions
        self._functions: dict[sp.Symbol, sp.Expr] = {}
        self._hidden: dict[sp.Expr, sp.Expr] = {}
        self._known: dict[sp.Expr, sp.Expr] = {}  # by a sum's monic expansion

    def tidy(self, formula: sp.Expr) -> sp.Expr:
        return self.show(self.hide(formula))

    def show(self, product: Any) -> Any:
        return product.xreplace(self._sums).xreplace(self._functions)

    def hide(self, formula: sp.Expr) -> sp.Expr:
        """The formula as a product of powers of symbols, some of which stand for brackets."""
        if formula.is_Symbol or formula.is_Number:
            return formula
        if formula not in self._hidden:
            if formula.is_Add:
                found = self._sum([self.hide(term) for term in formula.args])
            elif formula.is_Mul:
                found = sp.Mul(*map(self.hide, formula.args))
            elif formula.is_Pow and formula.exp.is_Integer:
                found = self.hide(formula.base) ** formula.exp
            elif formula.is_Pow and formula.exp.is_Rational:
                root = sp.Pow(self.tidy(formula.base), sp.Rational(1, formula.exp.q))
                found = self._function(root) ** formula.exp.p
            else:
                found = self._function(self.show(formula))
            self._hidden[formula] = found
        return self._hidden[formula]

    def _value(self, formula: sp.Expr) -> float:
        return evaluate([formula], {x: self.typical.get(x, 1.0) for x in formula.free_symbols})[0]

    def _new(self, table: dict[sp.Symbol, sp.Expr], meaning: sp.Expr) -> sp.Symbol:
        symbol = sp.Dummy(f"b{len(self.typical):06}")  # named so that they sort alike every time
        self.typical[symbol], table[symbol] = self._value(meaning), meaning
        return symbol

    def _function(self, formula: sp.Expr) -> sp.Expr:
        """A symbol for what is no polynomial, or is too long to multiply out."""
        if formula.is_Number:
            return formula
        known = (symbol for symbol, meaning in self._functions.items() if meaning == formula)
        return next(known, None) or self._new(self._functions, formula)

    def _sum(self, products: Sequence[sp.Expr]) -> sp.Expr:
        total = sp.Add(*products)
        if not total.is_Add:
            return total
        powers = [term.as_powers_dict() for term in total.args]
        common = sp.Mul(*(x ** min(p.get(x, 0) for p in powers) for x in total.free_symbols))
        poly = _polynomial(sp.Add(*(term / common for term in total.args)))
        constant, factors = self._factored(poly)
        return sp.Mul(common, constant, *(self._expanded(self._nested(each)) for each in factors))

    def _expanded(self, nested: sp.Expr) -> sp.Expr:
        """A sum of products of brackets, as a product of brackets."""
        written = nested.xreplace(self._sums)
        if written.is_Number or nested.is_Symbol:
            return written if written.is_Number else nested
        if _terms(written) > _MOST_TERMS:
            return self._function(self.show(written))
        poly = _polynomial(written)
        if not poly:
            return sp.S.Zero
        constant, factors = self._factored(poly)
        form = written / constant if len(factors) == 1 else None
        return sp.Mul(constant, *(self._bracket(each, form) for each in factors))

    def _bracket(self, poly: PolyElement, form: sp.Expr | None) -> sp.Expr:
        if len(poly) == 1:
            return poly.as_expr()
        key, leading = poly.monic().as_expr(), sp.QQ.to_sympy(poly.LC)
        if key not in self._known:
            forms = [self._nested(poly) if form is None else form]
            if len(poly) <= _MOST_TO_NEST:
                forms += [self._nested(poly, rank) for rank in range(_TRIALS)]
            self._known[key] = self._new(self._sums, min(forms, key=size)) / leading
        return leading * self._known[key]

    def _factored(self, poly: PolyElement) -> tuple[sp.Rational, list[PolyElement]]:
        """A constant, and factors that are typically positive and have plain coefficients."""
        factors = []
        for factor in _factors(poly):
            counts = Counter(map(abs, factor.coeffs()))
            scale = 1 if 1 in counts else counts.most_common(1)[0][0]
            values = [self.typical.get(x, 1.0) for x in factor.ring.symbols]
            value = sum(float(c) * math.prod(map(pow, values, n)) for n, c in factor.items())
            factors.append(
                factor.quo_ground(sp.QQ(-1 if value < 0 < len(factor) - 1 else 1) * scale)
            )
        return sp.QQ.to_sympy(poly.LC / math.prod(each.LC for each in factors)), factors

    def _nested(self, poly: PolyElement, rank: int = 0) -> sp.Expr:
        """An irreducible polynomial, with its commonest variable taken out wherever it occurs. A
        higher `rank` begins with a less common one."""
        counts = [sum(map(bool, powers)) for powers in zip(*poly, strict=True)]
        repeated = sorted((i for i, n in enumerate(counts) if n > 1), key=lambda i: -counts[i])
        if rank >= len(repeated):
            return poly.as_expr()
        parts = map(self._factored, _split(poly, repeated[rank]))
        return sp.Add(*(sp.Mul(c, *map(self._nested, factors)) for c, factors in parts))

    def solve(self, matrix: sp.Matrix, right: sp.Matrix) -> sp.Matrix | None:
        """The hidden solution of a linear system, by elimination. None if it is singular."""
        rows = [[self.hide(entry) for entry in row] for row in matrix.row_join(right).tolist()]
        free_rows, free_columns, pivots = [*range(len(rows))], [*range(len(rows))], []

        def fill(pivot: tuple[int, int]) -> tuple[int, bool]:
            """Markowitz's rule, which keeps the sums few."""
            i, j = pivot
            across = sum(rows[i][k] != 0 for k in free_columns) - 1
            return across * (sum(rows[k][j] != 0 for k in free_rows) - 1), i != j

        while free_rows:
            entries = [(i, j) for i in free_rows for j in free_columns if rows[i][j] != 0]
            if not entries:
                return None
            i, j = min(entries, key=fill)
            free_rows.remove(i)
            free_columns.remove(j)
            pivots.append((i, j))
            for k in free_rows:
                if (ratio := rows[k][j] / rows[i][j]) != 0:
                    pairs = zip(rows[k], rows[i], strict=True)
                    rows[k] = [self.hide(a - ratio * b) for a, b in pairs]
        solution = sp.zeros(*right.shape)
        for i, j in reversed(pivots):
            for c in range(right.cols):
                known = sp.Add(*(rows[i][k] * solution[k, c] for k in range(len(rows))))
                solution[j, c] = self.hide(rows[i][len(rows) + c] - known) / rows[i][j]
        return solution
