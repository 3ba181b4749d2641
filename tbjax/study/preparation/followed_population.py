"""A study's model, made to follow the population of its place."""

import numpy as np

from tbjax.core.demography.follow import follow_population
from tbjax.core.model import Model
from tbjax.errors import InputError
from tbjax.tables.series import Population


def followed(model: Model, population: Population | None) -> tuple[Model, str]:
    """The dated model following the population's groups, or else its total; and that in words."""
    if population is None:
        raise InputError(
            "To follow the population, give it: --population NUMBER or --population FILE, or a "
            "column called population."
        )
    if not population.time.size:
        sentence = "The model's population is held constant, by births and migration."
        return follow_population(model, [model.start], population.value), sentence
    times, people = population.time, population.value
    if groups := population.groups:
        times = np.unique(np.concatenate([group.time for group in groups.values()]))
        for name, group in groups.items():
            if not np.isin(times[[0, -1]], group.time).all():
                raise InputError(f"The population of {name!r} must span the other groups' years.")
    by_group = {name: group.at(times) for name, group in groups.items()}
    sentence = (
        f"The model's population follows the figures{' of each group' if groups else ''} from "
        f"{times[0]:g} to {times[-1]:g}, by births and migration. Beyond them, growth fades."
    )
    return follow_population(model, times, by_group or people), sentence
