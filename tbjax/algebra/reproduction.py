"""F, V, R0 and its elasticities as formulas, by van den Driessche and Watmough (2002)."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from tbjax.algebra.brackets import Brackets, size
from tbjax.algebra.checks import TOLERANCE, evaluate, require_agreement
from tbjax.algebra.refusal import NoFormulaError, TimeLimit
from tbjax.algebra.steady import DiseaseFree
from tbjax.algebra.symbols import Point
from tbjax.algebra.translation import derivative
from tbjax.analysis.reproduction.next_generation import Generations

R0 = sp.Dummy("R0")

_STEP = 1e-5  # of a parameter, for the engine's central differences


class Matrices(NamedTuple):
    new_infections: sp.ImmutableMatrix  # F
    transitions: sp.ImmutableMatrix  # V


def matrices(free: DiseaseFree, limit: TimeLimit) -> Matrices:
    """With delays, they are as `next_generation.linearise` takes them."""
    rest, equations, symbols = free.rest, free.rest.equations, free.rest.symbols
    brackets, flows = equations.brackets, equations.system.flows
    echoes = [name for name, is_echo in rest.autonomous.echoes().items() if is_echo]
    marked = {n: r for n, r in rest.rates.items() if flows[n].new_infection and n not in echoes}
    new = equations.change(marked, limit, arrivals=True)
    new += equations.change({n: r for n, r in rest.rates.items() if n in echoes}, limit)
    whole = equations.change(rest.rates, limit)
    places = [symbols.state.index(x) for x in symbols.infected]
    present, state = symbols.at_rest(), free.hidden

    def slopes(change: sp.Matrix, levels: list[sp.Symbol]) -> sp.Matrix:
        def slope(i: int, j: int) -> sp.Expr:
            found = derivative(change[places[i]], levels[places[j]]).xreplace(present)
            found = brackets.show(found.xreplace(state))
            if found.has(sp.nan, sp.zoo):
                raise NoFormulaError("A flow has no derivative at the disease-free state.")
            return rest.settled(found)

        return sp.Matrix(len(places), len(places), slope)

    def linearised(change: sp.Matrix) -> tuple[sp.Matrix, sp.Matrix]:
        """The Jacobian with the past at the present, and what waits in the delays."""
        total, waiting = slopes(change, symbols.state), sp.zeros(len(places))
        for name, earlier in symbols.earlier.items():
            lagged = slopes(change, earlier)
            total, waiting = total + lagged, waiting - symbols.p[name].item() * lagged
        return total, waiting

    with limit:
        (f, f_waiting), (v, waiting) = linearised(new), linearised(new - whole)
        for i in range(len(places) if symbols.earlier else 0):
            # All who enter leave after a fixed delay, so the level is the inflow times the delay.
            if (f - v).row(i).applyfunc(brackets.hide).is_zero_matrix and any(
                (f_waiting - waiting).row(i)
            ):
                f[i, :], v[i, :] = f_waiting[i, :], (waiting + sp.eye(len(places)))[i, :]
        found = Matrices(*(m.applyfunc(brackets.tidy).as_immutable() for m in (f, v)))
        require_agreement(found[0], free.points, [each.new_infections for each in free.found])
        # The engine's V is a difference, with the roundoff of F.
        floor = 1e-13 * max(np.nan_to_num(each.new_infections).max() for each in free.found)
        require_agreement(found[1], free.points, [each.transitions for each in free.found], floor)
    return found


def _next_generation(found: Matrices, brackets: Brackets) -> tuple[list[int], sp.Matrix]:
    """The compartments that new infections enter, and the hidden F V⁻¹ among those."""
    f, v = found
    entered = [i for i in range(f.rows) if any(f.row(i))]
    stays = brackets.solve(v, sp.eye(f.rows)[:, entered])
    if stays is None:
        raise NoFormulaError("V has no inverse: nobody leaves some infected compartment.")
    return entered, (f[entered, :].applyfunc(brackets.hide) * stays).applyfunc(brackets.hide)


def _blocks(matrix: sp.Matrix) -> Iterator[list[int]]:
    """The sets of rows whose infections all lead to each other, as those of one strain do."""
    links = np.array([[entry != 0 for entry in row] for row in matrix.tolist()])
    labels = connected_components(links, connection="strong")[1].tolist()
    for label in dict.fromkeys(labels):
        yield [i for i, each in enumerate(labels) if each == label]


def _nonzero_eigenvalues(block: sp.Matrix) -> int:
    """How many there are, in exact arithmetic at random values."""
    random = np.random.default_rng(0)
    unknown = [*block.atoms(sp.Function, sp.Max, sp.Min, sp.NumberSymbol), *block.free_symbols]
    unknown += [power for power in block.atoms(sp.Pow) if not power.exp.is_Integer]
    ordered = sorted(unknown, key=sp.default_sort_key)
    values = {each: sp.Integer(random.integers(2, 2**31)) for each in ordered}
    coefficients = block.xreplace(values).to_DM().charpoly()
    return max(power for power, coefficient in enumerate(coefficients) if coefficient)


def _spectral_radius(block: sp.Matrix, brackets: Brackets) -> sp.Expr:
    count = 1 if block.rows == 1 else _nonzero_eigenvalues(brackets.show(block))
    trace = brackets.tidy(block.trace())
    if count <= 1:
        return trace
    if count > 2:
        raise NoFormulaError(
            f"R0 is the largest root of a polynomial of degree {count}, which has no useful closed "
            "form. It is the spectral radius of F V⁻¹, and tb.r0 gives its value."
        )
    if block.rows == 2:
        a, b, c, d = block
        if trace == 0:
            return sp.sqrt(brackets.tidy(b * c))
        square = (brackets.show(a) - brackets.show(d)) ** 2 + 4 * brackets.tidy(b * c)
        return sp.Mul(sp.S.Half, brackets.show(a + d) + sp.sqrt(square), evaluate=False)
    pairs = itertools.combinations(range(block.rows), 2)
    minors = sp.Add(*(block[i, i] * block[j, j] - block[i, j] * block[j, i] for i, j in pairs))
    return sp.Mul(sp.S.Half, trace + sp.sqrt(trace**2 - 4 * brackets.tidy(minors)), evaluate=False)


def largest(numbers: dict[str, sp.Expr]) -> sp.Expr:
    # Unevaluated, since SymPy would spend long on comparing them.
    distinct = list(dict.fromkeys(numbers.values())) or [sp.S.Zero]
    return distinct[0] if len(distinct) == 1 else sp.Max(*distinct, evaluate=False)


def reproduction_numbers(
    free: DiseaseFree, found: Matrices, limit: TimeLimit
) -> dict[str, sp.Expr]:
    """One for each strain, by the compartments that its infections enter. R0 is the largest."""
    brackets, infected = free.rest.equations.brackets, free.rest.symbols.infected
    with limit:
        entered, matrix = _next_generation(found, brackets)
        numbers = {}
        for rows in _blocks(matrix) if entered else ():
            if (radius := _spectral_radius(matrix[rows, rows], brackets)) != 0:
                numbers[", ".join(infected[entered[i]].name for i in rows)] = radius
                # A strain that never leads would go unchecked in R0 alone.
                block = np.ix_(*[[entered[i] for i in rows]] * 2)
                engine = [_radius(each, block) for each in free.found]
                require_agreement([radius], free.points, engine)
        require_agreement([largest(numbers)], free.points, [each.r0 for each in free.found])
    return numbers


def _radius(found: Generations, block: tuple[np.ndarray, ...]) -> float:
    try:
        matrix = found.new_infections @ np.linalg.inv(found.transitions)
        return float(np.abs(np.linalg.eigvals(matrix[block])).max())
    except np.linalg.LinAlgError:
        return np.nan


def _elasticity(number: sp.Expr, symbol: sp.Symbol, brackets: Brackets) -> sp.Expr:
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(number) if factor.has(symbol))
    terms = [
        derivative(base**power, symbol) / base**power
        if power.has(symbol)
        else power * derivative(base, symbol) / base
        for base, power in powers
    ]
    apart = sp.Add(*(brackets.tidy(symbol * term) for term in terms))
    # A rate of death is in most brackets, and their common denominator helps nobody.
    if len(terms) > 3 or size(joined := brackets.tidy(apart)) > 1.5 * size(apart):
        return apart
    return joined


def _derivative(
    number: sp.Expr, symbol: sp.Symbol, elasticity: sp.Expr, brackets: Brackets
) -> sp.Expr:
    if elasticity.is_Add:
        return brackets.tidy(number / symbol) * elasticity
    return brackets.tidy(number / symbol * elasticity)


class Slopes(NamedTuple):
    elasticities: dict[str, sp.Expr]
    derivatives: dict[str, sp.Expr]


def slopes(free: DiseaseFree, numbers: dict[str, sp.Expr], limit: TimeLimit) -> Slopes:
    """Of R0, in each parameter. With several strains, they are those of the one that leads."""
    rest, brackets = free.rest, free.rest.equations.brackets
    distinct = list(dict.fromkeys(numbers.values()))
    if not distinct:
        raise NoFormulaError("R0 is zero, and has no elasticities.")

    def of_leader(formulas: list[sp.Expr]) -> sp.Expr:
        if len(set(formulas)) == 1:
            return formulas[0]
        leads = [sp.And(*(a >= b for b in distinct[i + 1 :])) for i, a in enumerate(distinct)]
        return sp.Piecewise(*zip(formulas, leads, strict=True), evaluate=False)

    def by_differences(point: Point, symbol: sp.Symbol) -> float:
        up, down = (point | {symbol: point[symbol] * (1 + side * _STEP)} for side in (1, -1))
        return float(np.log(rest.generations(up).r0 / rest.generations(down).r0)) / (2 * _STEP)

    found, points = Slopes({}, {}), free.points[1:]  # the model's own values may tie two strains
    parameters = [x for x in rest.symbols.values if x not in rest.held]
    with limit:
        for symbol in parameters:
            each = [_elasticity(number, symbol, brackets) for number in distinct]
            pairs = zip(each, distinct, strict=True)
            found.elasticities[symbol.name] = of_leader(each)
            found.derivatives[symbol.name] = of_leader(
                [_derivative(number, symbol, elasticity, brackets) for elasticity, number in pairs]
            )
    engine = [[by_differences(point, x) for x in parameters] for point in points]
    with limit:
        require_agreement(found.elasticities.values(), points, engine, TOLERANCE)
        r0 = largest(numbers)
        relative = [found.derivatives[x.name] * x / r0 for x in parameters]
        require_agreement(relative, points, engine, TOLERANCE)
    return found


def in_terms_of_r0(formula: sp.Expr, r0: sp.Expr, free: DiseaseFree, limit: TimeLimit) -> sp.Expr:
    """The formula as a multiple of `R0 - 1` or of `1 / R0`, if that is shorter."""
    brackets, forms = free.rest.equations.brackets, [formula]
    with limit:
        for factor in (R0 - 1, 1 / R0, (R0 - 1) / R0):
            hidden = brackets.hide(formula / factor.xreplace({R0: r0}))
            if hidden.could_extract_minus_sign() and factor.has(R0 - 1):
                hidden, factor = -hidden, factor.xreplace({R0 - 1: 1 - R0})
            forms.append(brackets.show(hidden) * factor)
        shortest = min(forms, key=size)
        expected = [evaluate([formula], point) for point in free.points[1:]]
        require_agreement([shortest.xreplace({R0: r0})], free.points[1:], expected)
    return shortest
