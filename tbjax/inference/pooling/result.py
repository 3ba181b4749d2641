"""What the results of a pooled fit have in common: places by name."""

from typing import Any, NoReturn, TypeVar

from tbjax.core.model import Model
from tbjax.errors import InputError, UnknownNameError, unknown_name
from tbjax.inference.fit_result import Fit
from tbjax.inference.posterior import Posterior

T = TypeVar("T")

MOST_SHOWN = 30  # estimates, when a result is printed


class Places(dict[Any, T]):
    """A result for each data set."""

    def __missing__(self, key: Any) -> NoReturn:
        raise unknown_name("data set", key, map(str, self))

    def __repr__(self) -> str:
        return f"Places({', '.join(map(repr, self))})"


class PooledResult:
    def __getattr__(self, name: str) -> NoReturn:
        """Whatever takes a model, a fit or a posterior fails here, so this says what to do."""
        fields = {
            *Fit.__dataclass_fields__,
            *Posterior.__dataclass_fields__,
            *Model.__annotations__,
        }
        is_of_one = name in fields or any(hasattr(x, name) for x in (Model, Fit, Posterior))
        if name.startswith("_") or not is_of_one:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        raise UnknownNameError(
            f"This is a result of several data sets, so it has no `{name}`. Choose one of them, "
            "as in result.places[NAME]."
        )


def refuse_pooled(result: Any, what: str) -> None:
    """For `what` fits one data set again, and would silently leave the others out."""
    fit = result.fit if isinstance(result, Posterior) else result
    if isinstance(fit, PooledResult):
        raise InputError(f"{what} cannot be had for several data sets that were fitted together.")
    if isinstance(fit, Fit):
        fit.setup.require_alone(what)


def printed(head: str, rows: list[str], warnings: tuple[str, ...]) -> str:
    if len(rows) > MOST_SHOWN:
        rows = [*rows[:MOST_SHOWN], f"and {len(rows) - MOST_SHOWN} more, in to_pandas()"]
    return "\n".join([head, *(f"  {x}" for x in rows), *(f"Warning: {x}" for x in warnings)])
