"""The count of the basis that planning works with."""

import numpy as np

from ase_clusteres.solver.discretization.resolution import Resolution


def test_the_count_is_finite_where_lmax_is_past_the_last_wave():
    # For one radius in a few thousand, Python and NumPy round the square of kr differently.
    radii = np.random.default_rng(0).uniform(5, 20, 10_000).tolist()
    sizes = [Resolution(radius, 40, 2.0, None, 1.5, "midpoint").basis_size for radius in radii]
    assert np.all(np.array(sizes) > 0)
