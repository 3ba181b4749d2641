"""Strategies side by side: what each costs and averts, its ratios, and its standing."""

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tbjax.decisions.control.result import CONVERGED, ControlPlan
from tbjax.decisions.dominance import Standing, standings
from tbjax.errors import unknown_name

if TYPE_CHECKING:
    import pandas as pd

NONE = "none"  # the strategy in which every control is left out

# Of a cost or an effect. A control that is of no use leaves two strategies this near, and the ratio
# of their differences would be the optimiser's noise.
_ALIKE = 1e-5


class Strategy(NamedTuple):
    """Some of the controls, at their best. Its numbers are differences from "none"."""

    controls: tuple[str, ...]
    plan: ControlPlan | None  # None where there is no control
    cost: float  # discounted
    averted: float
    discounted_averted: float

    @property
    def status(self) -> str:
        return CONVERGED if self.plan is None else self.plan.status

    @property
    def acer(self) -> float:
        """The average cost-effectiveness ratio; NaN unless it has converged and averts some."""
        has_ratio = self.status == CONVERGED and self.discounted_averted > 0
        return self.cost / self.discounted_averted if has_ratio else math.nan


@dataclass(frozen=True, eq=False, repr=False)
class StrategyComparison:
    """Every combination of a problem's controls. `comparison["u1 + u2"]` is one of them.

    Attributes:
        effect, cost: what is counted as each, in words.
        held_at: each control's value while it is left out; None for a current practice that
            varies or is drawn.
    """

    strategies: Mapping[str, Strategy]
    effect: str
    cost: str
    held_at: Mapping[str, np.ndarray | None]
    discount: float

    def __getitem__(self, name: str) -> Strategy:
        if name not in self.strategies:
            raise unknown_name("strategy", name, self.strategies)
        return self.strategies[name]

    @property
    def converged(self) -> bool:
        return all(each.status == CONVERGED for each in self.strategies.values())

    @cached_property
    def standings(self) -> dict[str, Standing]:
        """Of the strategies that converged. The others are not ranked, and dominate none."""
        ranked = {name: x for name, x in self.strategies.items() if x.status == CONVERGED}
        costs = {name: each.cost for name, each in ranked.items()}
        effects = {name: each.discounted_averted for name, each in ranked.items()}
        return standings(costs, effects, tolerance=_ALIKE)

    @property
    def notes(self) -> list[str]:
        """What the table's numbers are, and any that cannot be relied on."""
        held = ", ".join(
            f"{key} at {'current practice' if value is None else _listed(value)}"
            for key, value in self.held_at.items()
        )
        notes = [
            f"Averted: {self.effect}. Cost: {self.cost}. Both are differences from {NONE!r}.",
            f"A control that is left out is held: {held}.",
        ]
        if self.discount:
            notes.append(f"Costs and ratios are discounted at {100 * self.discount:g}% a year.")
        return notes + [
            f"{name} is not ranked. {each.plan.message}"
            for name, each in self.strategies.items()
            if each.plan is not None and not each.plan.converged
        ]

    def _rows(self) -> dict[str, dict[str, Any]]:
        """In order of what they avert, which is how an ICER is read."""
        rows = {}
        for name, each in sorted(self.strategies.items(), key=lambda x: x[1].discounted_averted):
            standing = self.standings.get(name)
            rows[name] = {
                "averted": each.averted,
                **({"discounted_averted": each.discounted_averted} if self.discount else {}),
                "cost": each.cost,
                "acer": each.acer,
                "icer": math.nan if standing is None or standing.icer is None else standing.icer,
                "dominance": standing.status if standing else "not ranked",
                "against": standing.against if standing else (),
                "objective": each.plan.cost if each.plan else math.nan,
                "status": each.status,
            }
        return rows

    def to_dict(self) -> dict[str, Any]:
        return {"strategies": self._rows(), "held_at": dict(self.held_at), "notes": self.notes}

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each strategy. `against` is what dominates it or, on the frontier, what its
        ICER is taken from. `objective` is the problem's own cost, which it minimised."""
        import pandas as pd

        table = pd.DataFrame.from_dict(self._rows(), orient="index").rename_axis("strategy")
        return table.assign(against=table["against"].map("; ".join))

    def _shown(self) -> "pd.DataFrame":
        table = self.to_pandas().drop(columns=["objective", *(["status"] * self.converged)])
        table = table.rename_axis(index=None).rename(columns={"acer": "ACER", "icer": "ICER"})
        return table.map(lambda cell: cell if isinstance(cell, str) else _number(cell))

    def __repr__(self) -> str:
        return "\n".join([self._shown().to_string(), *self.notes])

    def _repr_html_(self) -> str:
        notes = "<br>".join(map(html.escape, self.notes))
        return f"{self._shown().to_html()}\n<p>{notes}</p>"


def _number(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.5g}"


def _listed(values: np.ndarray) -> str:
    numbers = ", ".join(f"{value:g}" for value in np.ravel(values))
    return f"({numbers})" if np.ndim(values) else numbers
