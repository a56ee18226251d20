"""Anderson's method on named parts."""

import numpy as np
import pytest

from ase_clusteres.solver.scf.anderson import Anderson, difference, moved


def test_parts_of_any_shape_and_order_reach_the_fixed_point_of_a_linear_map():
    rng = np.random.default_rng(0)
    # Plain iteration of this map diverges.
    matrix, offset = np.diag(np.linspace(-3, 0.5, 7)) + 0.1 * rng.random((7, 7)), rng.random(7)

    def flat(parts):
        return np.r_[parts["density"], parts["tau"].ravel()]

    anderson, inputs = Anderson(length=7), {"density": np.zeros(3), "tau": np.zeros((2, 2))}
    for _ in range(60):
        image = matrix @ flat(inputs) + offset
        residual = difference({"tau": image[3:].reshape(2, 2), "density": image[:3]}, inputs)
        anderson = anderson.after(inputs, residual, residual)
        best, step = anderson.best()
        inputs = moved(best, 0.7, step)
    assert flat(inputs) == pytest.approx(np.linalg.solve(np.eye(7) - matrix, offset), abs=1e-8)
    assert len(anderson.steps) == 7
