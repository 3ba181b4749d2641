"""The gradient of a misfit to 25 yearly counts, for `natural-history` with 16 age groups.

Every entry must be within 1e-6 of the truth, as a share of the largest. diffrax gets the model's
own vector field, and the quicker of forward and reverse mode.
"""

import functools
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import tbjax as tb

from . import stock
from .timing import Row, Time, loosest, medians, seconds

_ACCURACY, _YEARS, _AGES = 1e-6, np.arange(2000.0, 2026.0), np.arange(0, 80, 5)
_UNKNOWNS = {
    "2 parameters": ("beta", "detection"),
    "50 parameters": ("beta", "detection", "activation", "stabilisation", "reactivation"),
}


def _model() -> tb.Model:
    """At its equilibrium until detection improves, when the runs begin."""
    contacts = 0.2 + np.exp(-np.abs(_AGES[:, None] - _AGES) / 10)
    model = tb.models.natural_history_by_age(_AGES.tolist(), contacts=contacts)
    return model.replace(initial=dict(model.initial), parameters={"detection": 1.2})


def _race(model: tb.Model, title: str, names: tuple[str, ...]) -> list[Row]:
    values = model.values()
    centre, unravel = ravel_pytree({name: values[name] for name in names})
    first, as_state = ravel_pytree(tb.Values(model.initial))
    observed = 1.05 * tb.simulate(model, _YEARS, flows=["cases"]).total("cases")

    def ours(p: dict[str, Any], **options: Any) -> jax.Array:
        return tb.simulate(model, _YEARS, parameters=p, flows=["cases"], **options).total("cases")

    def theirs(p: dict[str, Any], rtol: Any, forward: bool) -> jax.Array:
        everything = tb.Values(dict(values) | p)

        def field(t: Any, z: jax.Array) -> jax.Array:
            y = as_state(z[:-1])
            change = ravel_pytree(model.vector_field(t, y, everything))[0]
            return jnp.append(change, p["detection"] * y.I.sum())

        return stock.yearly_counts(field, jnp.append(first, 0), _YEARS, rtol, rtol, forward=forward)

    def gradient(cases: Any, mode: Any = jax.grad) -> Any:
        def misfit(logs: jax.Array, rtol: Any) -> jax.Array:
            return jnp.sum(
                jnp.log(cases(unravel(centre * jnp.exp(logs)), rtol=rtol) / observed) ** 2
            )

        compiled, logs = jax.jit(mode(misfit)), np.zeros(len(centre))
        return lambda rtol: np.asarray(compiled(logs, rtol))

    fixed = functools.cache(lambda step: gradient(partial(ours, step=step)))
    sides = {
        "tbjax": gradient(ours),
        "tbjax, fixed": lambda step: fixed(step)(0.05),
        "diffrax": gradient(partial(theirs, forward=False)),
        "diffrax, forward": gradient(partial(theirs, forward=True), jax.jacfwd),
    }
    truth = gradient(partial(theirs, forward=False))(1e-12)
    settings, firsts = {}, {}
    for name, side in sides.items():
        ladder = [1 / n for n in (2, 3, 4, 6, 8, 12, 16)] if "fixed" in name else None
        firsts[name] = seconds(partial(side, ladder[0] if ladder else 1e-6))

        def error(setting: float, side: Any = side) -> float:
            return np.abs(side(setting) - truth).max() / np.abs(truth).max()

        settings[name] = loosest(name, error, _ACCURACY, *[ladder] * bool(ladder))
    again = medians({name: partial(side, settings[name]) for name, side in sides.items()}, 21)
    times = {name: Time(again[name], firsts[name]) for name in sides}
    peer, work = min(("diffrax", "diffrax, forward"), key=again.get), f"a gradient in {title}"
    return [
        Row(f"{work}, with a `step`", peer, times["tbjax, fixed"], times[peer], 3),
        Row(f"{work}, by default", peer, times["tbjax"], times[peer], 3),
    ]


def race() -> list[Row]:
    model = _model()
    return [row for title, names in _UNKNOWNS.items() for row in _race(model, title, names)]
