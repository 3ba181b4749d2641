"""SciPy's LSODA (Petzold, 1983), to check the solves of stiff models against."""

import threading
import warnings
from itertools import pairwise

import numpy as np

from tbjax.core.equations.dynamics import Dynamics
from tbjax.solvers.checks.dormand_prince import RTOL, SEED
from tbjax.solvers.steppers.augmented_system import AugmentedSystem
from tbjax.xla.quick_jit import QuickJit

_MOST_STEPS = 5000  # between two nodes
_ONE_AT_A_TIME = threading.Lock()  # older SciPy keeps the solver's state in global variables


@QuickJit
def _slope(augmented: AugmentedSystem, t: np.ndarray, z: np.ndarray) -> np.ndarray:
    return augmented.flat(augmented.slope(t, augmented.leaves(z)))  # type: ignore[arg-type, return-value]


def lsoda(
    dynamics: Dynamics,
    flows: tuple[str, ...],
    nodes: np.ndarray,
    events: np.ndarray,
    longest: float,
    z0: np.ndarray,
) -> np.ndarray:
    """As `dormand_prince`, from its first row `z0`."""
    from scipy.integrate import odeint  # slow to import

    augmented = AugmentedSystem(dynamics, flows)
    slope = _slope.given(augmented)
    is_level = np.arange(len(z0)) < len(dynamics.system.owners)
    # Well below the smallest compartment, which may be the seed of an epidemic.
    atol = min(SEED * np.abs(z0).sum(), RTOL * np.abs(z0[z0 != 0]).min(initial=np.inf)) or SEED
    margin = float(dynamics.tick) / 4

    def field(z: np.ndarray, elapsed: float, t0: float, length: float) -> np.ndarray:
        return np.asarray(slope(np.asarray(t0 + min(max(elapsed, margin), length - margin)), z))

    rows = np.full((len(nodes), len(z0)), np.nan)
    rows[0] = z0
    for index, (t0, t1) in enumerate(pairwise(nodes)):
        length = t1 - t0
        begun = np.asarray(augmented.flat_after_event(t0, rows[index] * is_level, events[index]))
        if length <= 2 * float(dynamics.tick):
            rows[index + 1] = begun
            continue
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=__name__)  # a failure is read from `report`
            path, report = odeint(
                field,
                begun,
                [0.0, length],
                args=(t0, length),
                rtol=RTOL,
                atol=atol,
                tcrit=[length],
                hmax=longest,
                mxstep=_MOST_STEPS,
                full_output=True,
            )
        if not report["tcur"][-1] >= length * (1 - 1e-9):
            break
        rows[index + 1] = path[-1]
    return rows
