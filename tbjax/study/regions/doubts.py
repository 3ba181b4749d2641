"""What seems wrong in a table of places that could be read."""

from collections.abc import Iterator

import numpy as np

from tbjax.inference.regions.panel import Panel
from tbjax.notices import Notice
from tbjax.tables.phrases import first_few

_JUMP, _JUMP_SDS = 3.0, 5.0  # a count that is so many times off, and by so much more than chance
_SAME_PEOPLE = 0.1  # on the log scale


def _jumps(names: np.ndarray, cases: np.ndarray, years: np.ndarray) -> Iterator[str]:
    """Counts that are far from their place's usual share of the year's, as a slip would be."""
    usual = np.nanmedian(cases, axis=1, keepdims=True) + 0 * cases
    against = np.ma.median(np.ma.masked_invalid((cases + 0.5) / (usual + 0.5)), axis=0).filled(1.0)
    expected = usual * against
    is_far = np.abs(np.log((cases + 0.5) / (expected + 0.5))) > np.log(_JUMP)
    is_far &= 2 * np.abs(np.sqrt(cases) - np.sqrt(expected)) > _JUMP_SDS
    for row, column in zip(*np.nonzero(is_far), strict=True):
        yield f"{names[row]} in {years[column]} ({cases[row, column]:,.0f})"


def _renamed(names: np.ndarray, is_counted: np.ndarray, people: np.ndarray) -> Iterator[str]:
    """Places of one size that are never counted in the same year."""
    overlap = is_counted.astype(float) @ is_counted.T
    for a, b in zip(*np.nonzero(np.triu(overlap == 0)), strict=True):
        if np.abs(np.log(people[a] / people[b])).min() < _SAME_PEOPLE:
            yield f"{names[a]} and {names[b]}"


def doubts(panel: Panel) -> Iterator[str]:
    names, is_counted = np.array(panel.names, dtype=object), ~np.isnan(panel.cases)
    ever, last = is_counted.any(axis=1), panel.years[-1]
    if pairs := list(_renamed(names[ever], is_counted[ever], panel.population[ever])):
        yield Notice.fault(
            f"These seem to be one place under two names, whose people then count twice: "
            f"{first_few(pairs)}. Give each place one name."
        )
    if not ever.all():
        yield (
            f"There are no cases to fit for {first_few(names[~ever])}, whose figures are only "
            "those of places like them."
        )
    if (lacking := names[ever & ~is_counted[:, [0, -1]].all(axis=1)]).size:
        yield (
            f"The counts of {first_few(lacking)} begin after {panel.years[0]} or end before "
            f"{last}. Those years are taken for gaps. If places were split or merged, fit only the "
            "years since, with --fit-years."
        )
    if jumps := list(_jumps(names[ever], panel.cases[ever], panel.years)):
        yield (
            f"Check the cases of {first_few(jumps)}, which are far from those of other years. They "
            "are fitted as they stand; if one is wrong, correct it or leave its cell empty."
        )
