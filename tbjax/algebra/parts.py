"""Parts that are worked out when first asked for, and refused one by one."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import sympy as sp
from sympy.polys.polyerrors import BasePolynomialError

from tbjax.algebra.refusal import NoFormulaError
from tbjax.core.names import base_name
from tbjax.errors import TbjaxError, unknown_name

T = TypeVar("T")

# How SymPy says that something is beyond it. Comparing what is not real raises a TypeError.
_BEYOND_SYMPY = (NotImplementedError, RecursionError, BasePolynomialError, TypeError)


def attempt(work: Callable[[], T]) -> T | TbjaxError:
    """The result, or the refusal."""
    try:
        return work()
    except TbjaxError as error:
        return error
    except _BEYOND_SYMPY as error:
        refusal = NoFormulaError(f"The algebra failed: {' '.join(str(error).split())[:200]}")
        refusal.__cause__ = error
        return refusal


def part(method: Callable[[Any], T]) -> T:
    """A cached property that also remembers a refusal, so that none is waited for twice."""

    @functools.wraps(method)
    def get(self: Any) -> T:
        if method.__name__ not in self.outcomes:
            self.outcomes[method.__name__] = attempt(lambda: method(self))
        if isinstance(outcome := self.outcomes[method.__name__], TbjaxError):
            raise outcome
        return outcome

    return property(get)  # type: ignore[return-value]


class Formulas(dict[str, sp.Expr]):
    """Formulas by name. With strata the names are `S[65+]`, and `S` gives a column of its groups.
    Asking for one of those that are `refused` raises the reason."""

    def __init__(
        self,
        kind: str,
        entries: Mapping[Any, Any] | Iterable[tuple[Any, Any]],
        shown: Callable[[], str],
    ) -> None:
        named = {str(name): entry for name, entry in dict(entries).items()}
        self.refused = {n: entry for n, entry in named.items() if isinstance(entry, TbjaxError)}
        super().__init__({n: entry for n, entry in named.items() if n not in self.refused})
        self._kind, self._repr_latex_ = kind, shown

    def __missing__(self, key: Any) -> sp.Expr:
        if isinstance(key, sp.Symbol):
            return self[key.name]
        for name, error in self.refused.items():
            if key in (name, base_name(name)):
                raise error
        if groups := [entry for name, entry in self.items() if base_name(name) == key]:
            return sp.ImmutableMatrix(groups)
        raise unknown_name(self._kind, key, [*self, *self.refused])
