"""What a model expects of its observations at many values of the unknowns."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from tbjax.inference.problem.calibration import Calibration, Prediction
from tbjax.runtime.chunks import in_chunks
from tbjax.xla.quick_jit import QuickJit

# Chunks of one size share compiled code. Few rows need a second solve, so its chunks are small.
_CHUNK = 256
_RETRY_CHUNK = 16
_RETRY_RTOL = 1e-6


@QuickJit
def _predict(calibration: Calibration, rows: Any) -> tuple[Prediction, jax.Array]:
    def one(u: jax.Array) -> tuple[Prediction, jax.Array]:
        prediction = calibration.solve(u)[0]
        return prediction, calibration.pointwise(prediction)

    return jax.vmap(one)(rows)


def predict(calibration: Calibration, rows: np.ndarray) -> tuple[Prediction, np.ndarray]:
    """For each row of `u`, the expected values and each observation's log likelihood."""
    found = in_chunks(lambda chunk: _predict(calibration, chunk), rows, _CHUNK, _CHUNK)
    failed = np.flatnonzero(~np.isfinite(found[0].mu).all(axis=1))
    ivp = calibration.ivp
    if failed.size and ivp.solver == "fixed" and not ivp.dynamics.system.delays:
        # Leaving out the draws for which the step is too long would bias the rest.
        ivp = replace(ivp.using("fast"), rtol=np.asarray(min(ivp.rtol, _RETRY_RTOL)))
        adaptive = replace(calibration, ivp=ivp)
        again = in_chunks(
            lambda chunk: _predict(adaptive, chunk), rows[failed], _RETRY_CHUNK, _RETRY_CHUNK
        )
        for whole, part in zip(jax.tree.leaves(found), jax.tree.leaves(again), strict=True):
            whole[failed] = part
    return found
