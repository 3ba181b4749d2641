"""What the data of all the places together tell of the hyperparameters, and of each place."""

import numpy as np

from tbjax.inference.checks.identifiability import Identifiability, assess
from tbjax.inference.pooling.hierarchy import SPREAD, Hierarchy
from tbjax.inference.pooling.marginal import hyper_information
from tbjax.inference.pooling.newton import regular
from tbjax.inference.pooling.search import PooledSearch
from tbjax.inference.problem.naming import owners
from tbjax.inference.problem.position import position


def information_by_place(found: PooledSearch) -> np.ndarray:
    """What each place's data tell of the hyperparameters, without any prior."""
    hierarchy, modes = found.setup.hierarchy, found.modes
    slopes = hierarchy.terms(found.best.u[None]).slopes
    return hyper_information(hierarchy, modes.at.information, modes.precision, slopes)


def _without(information: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The information on the `kept` entries when the others are free."""
    rest = np.setdiff1d(np.arange(len(information)), kept)
    across = information[np.ix_(rest, kept)]
    explained = across.T @ np.linalg.solve(regular(information[np.ix_(rest, rest)]), across)
    return information[np.ix_(kept, kept)] - explained


def _borrowed(hierarchy: Hierarchy, others: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The information on a place's `u`, and then on the means, from the other places' on `h` and
    from the populations."""
    size = hierarchy.unknowns.size
    shared, pooled = (
        np.flatnonzero(hierarchy.marks(x)) for x in (hierarchy.shared, hierarchy.pooled)
    )
    unit = np.eye(size + len(pooled))
    to_h = np.vstack([unit[shared], unit[size:]])
    to_effects = unit[pooled] - unit[size:]
    from_others = to_h.T @ others[: len(to_h), : len(to_h)] @ to_h
    return from_others + to_effects.T * precision[hierarchy.is_pooled] @ to_effects


def of_place(found: PooledSearch, place: int, others: np.ndarray) -> Identifiability:
    """`others` is the information of all the other places."""
    setup, modes = found.setup, found.modes
    own, columns = setup.setups[place], setup.columns[place]
    information = _borrowed(setup.hierarchy, others, modes.precision[place])
    size = setup.hierarchy.unknowns.size
    information[:size, :size] += modes.at.information[place]
    return assess(
        _nonnegative(_without(information, columns)),
        position(own.unknowns, modes.u[place, columns]),
        owners(own.model, own.unknowns),
        with_priors=setup.has_priors,
    )


def of_hyperparameters(found: PooledSearch, information: np.ndarray) -> Identifiability | None:
    """None if there are none."""
    setup = found.setup
    if not setup.hierarchy.hyper.size:
        return None
    labels = setup.hierarchy.hyper_labels(setup.model)
    at = position(setup.hierarchy.hyper, found.best.u)
    # A spread is judged no more than a noise is: that it may be zero is an answer, not a flaw.
    is_spread = np.isin(list(labels.values()), [x + SPREAD for x in setup.hierarchy.pooled])
    at = at._replace(is_noise=at.is_noise | is_spread)
    return assess(_nonnegative(information), at, labels, with_priors=setup.has_priors)


def _nonnegative(information: np.ndarray) -> np.ndarray:
    """Where the effects explain all that the data tell, what is left is roundoff of either sign."""
    is_empty = np.diag(information) <= 0
    return np.where(is_empty | is_empty[:, None], 0.0, information)
