from types import SimpleNamespace

import numpy as np
import pytest

from tbjax.inference.laplace import whitening
from tbjax.inference.problem.shear import find_shear


@pytest.mark.parametrize("is_flat", [False, True])
def test_a_flat_top_takes_its_width_from_the_information(is_flat):
    size = 121  # too many to be sheared, so that nothing need be solved
    calibration = SimpleNamespace(is_large=True, unknowns=SimpleNamespace(size=size))
    information = np.linspace(0, 4, size)
    hessian = information + 0.8
    if is_flat:
        hessian[-1] = 0.04
    at = SimpleNamespace(information=np.diag(information))
    axes = find_shear(calibration, np.zeros(size), at, whitening(np.diag(hessian))).axes
    precision = information + 1 if is_flat else hessian
    np.testing.assert_allclose(axes @ axes.T, np.diag(1 / precision), atol=1e-12)
