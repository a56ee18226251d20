"""Each kernel is the derivative of its term's potential."""

from importlib.util import find_spec

import numpy as np
import pytest
from solver_tools import assert_close, discretize, gaussian, grid_points, place, slope, soft_ion

from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.term import Ingredients

NAMES = ["PW92", "VWN", "PBE", "PBEsol", "revPBE", "RPBE", "BLYP", "PBE0", "B3LYP", "LDA"]
NAMES += ["CAM-B3LYP", "BP86"] * bool(find_spec("pyscf"))


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("xc", NAMES)
def test_kernels(xc, spins):
    """The density stays below r_s = 1, where the default LDA has a step."""
    structure = place(
        [[0.3, -0.2, 0.5], [-0.9, 0.4, -1.0]], soft_ion(core=True), xc=xc, spins=spins
    )
    tables = discretize(radius=4.0, lmax=4, ecut=6.0, spins=spins)
    points, rng, fields = grid_points(tables.grid), np.random.default_rng(0), tables.fields

    def blobs(floor):
        centres = rng.uniform(-1, 1, (spins, 3))
        return np.array([fields.from_grid(floor + gaussian(points, c, 1.1)) for c in centres])

    density, change = blobs(0.01), blobs(0.0) - blobs(0.0)
    hamiltonian, checked = Hamiltonian(structure, tables), set()
    for term in hamiltonian.terms:

        def potential(step, term=term):
            found = term.evaluate(Ingredients(density + step * change)).potential
            return np.zeros_like(density) + (0 if found is None else found)

        expected, kernel = slope(potential, 1e-3), term.kernel(Ingredients(density), fields)
        found = np.zeros_like(density) + (kernel(change) if kernel else 0)
        assert_close(found, expected, 1e-4 * abs(expected).max() + 1e-9)
        checked |= {term.name} if kernel else set()
    assert checked == {"hartree", "xc"}
