"""Priors as text, such as `LogNormal(-21.4, 1)`. The text is parsed, never evaluated."""

import dataclasses
import math
import re
from typing import Any

import numpy as np
import numpyro.distributions as dist

from tbjax.errors import InputError, unknown_name
from tbjax.inference.priors.random_walk import RandomWalk

# Each family's arguments, in numpyro's order.
_FAMILIES = {
    "Beta": ("concentration1", "concentration0"),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "LogNormal": ("loc", "scale"),
    "LogUniform": ("low", "high"),
    "Normal": ("loc", "scale"),
    "StudentT": ("df", "loc", "scale"),
    "Uniform": ("low", "high"),
}


def _number(text: str) -> float:
    if logarithm := re.fullmatch(r"log\((.*)\)", text.strip()):
        return math.log(float(logarithm[1]))
    return float(text)


def parse_prior(text: str, of: str) -> dist.Distribution:
    """A numpyro distribution; an argument is a number or `log(number)`."""
    match = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)
    if not match:
        raise InputError(f"Write the prior of {of!r} like LogNormal(log(0.4), 1), not {text!r}.")
    if match[1] == RandomWalk.__name__:
        raise InputError(f"{of!r} cannot drift: only a model's parameter can be a random walk.")
    if match[1] not in _FAMILIES:
        raise unknown_name(f"prior for {of!r}:", match[1], [*_FAMILIES, RandomWalk.__name__])
    names = _FAMILIES[match[1]]
    try:
        given = dict(zip(names, map(_number, match[2].split(",")), strict=True))
    except ValueError:
        form = f"{match[1]}({', '.join(names)})"
        raise InputError(f"The prior of {of!r} must be {form} in numbers, not {text!r}.") from None
    signed = ("loc", "low", "high") if match[1] != "LogUniform" else ()
    positive = all(value > 0 for name, value in given.items() if name not in signed)
    ordered = given.get("low", 0) < given.get("high", 1)
    if not (positive and ordered and all(map(math.isfinite, given.values()))):
        raise InputError(
            f"The prior of {of!r}, {text}, is impossible: scales, rates and shapes must be "
            "positive, and a lower end must be below the upper."
        )
    return getattr(dist, match[1])(**given)


def _arguments(text: str) -> list[str]:
    """`text` cut at the commas that lie outside any brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += {"(": 1, ")": -1}.get(character, 0)
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts if text.strip() else []


def _number_or_prior(text: str, of: str) -> Any:
    try:
        return _number(text)
    except ValueError:
        return parse_prior(text, of)


def parse_estimate(text: str, of: str) -> dist.Distribution | RandomWalk:
    """A prior, or a walk such as `RandomWalk(LogNormal(0, 1), step_size=0.05)`."""
    match = re.fullmatch(rf"\s*{RandomWalk.__name__}\s*(?:\((.*)\))?\s*", text)
    if not match:
        return parse_prior(text, of)
    fields = dataclasses.fields(RandomWalk)
    names = [field.name for field in fields]
    positional = [field.name for field in fields if not field.kw_only]
    given: dict[str, Any] = {}
    for index, argument in enumerate(_arguments(match[1] or "")):
        name, _, value = (part.strip() for part in argument.rpartition("="))
        if not name and index >= len(positional):
            raise InputError(f"In the walk of {of!r}, say what {value} is, as in spacing=2.")
        name = name or positional[index]
        if name not in names:
            raise unknown_name(f"argument of the walk of {of!r}:", name, names)
        if name in given:
            raise InputError(f"The walk of {of!r} gives `{name}` twice.")
        given[name] = _number_or_prior(value, f"{of} {name}")
    return RandomWalk(**given)


def describe_prior(prior: Any) -> str:
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    family = type(prior).__name__
    values = [np.unique(getattr(prior, name)) for name in _FAMILIES.get(family, ())]
    if not values or any(value.size > 1 for value in values):
        return family
    texts = [f"{value[0]:.4g}" for value in values]
    if family == "LogNormal":
        texts[0] = f"log({math.exp(values[0][0]):.4g})"
    return f"{family}({', '.join(texts)})"
