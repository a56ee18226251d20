"""Each kernel is the derivative of its term's potential."""

from importlib.util import find_spec

import numpy as np
import pytest
from harmonic_trap import TrapCentre
from solver_tools import assert_close, discretize, gaussian, grid_points, place, slope, soft_ion

from ase_clusteres._input.parameters import specifications
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.point_charges import FixedCharges
from ase_clusteres.solver.terms.term import Ingredients

NAMES = ["PW92", "VWN", "PBE", "PBEsol", "revPBE", "RPBE", "BLYP", "PBE0", "B3LYP", "LDA"]
NAMES += ["CAM-B3LYP", "BP86"] * bool(find_spec("pyscf"))


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("xc", NAMES)
def test_kernels(xc, spins):
    """The density stays below r_s = 1, where the default LDA has a step."""
    charges = FixedCharges(np.array([[0.0, 2.5, 1.0], [7.0, 0.0, 0.0]]), np.array([0.4, -1.0]))
    optional = {"field": (0.01, 0.0, 0.02), "terms": (charges, TrapCentre(np.ones(3)))}
    positions = [[0.3, -0.2, 0.5], [-0.9, 0.4, -1.0]]
    structure = place(positions, soft_ion(core=True), xc=xc, spins=spins, **optional)
    tables = discretize(radius=4.0, lmax=4, ecut=6.0, spins=spins)
    points, rng, scalars = grid_points(tables.grid), np.random.default_rng(0), tables.scalars

    def blobs(floor):
        centres = rng.uniform(-1, 1, (spins, 3))
        return np.array([scalars.from_grid(floor + gaussian(points, c, 1.1)) for c in centres])

    density, change = blobs(0.01), blobs(0.0) - blobs(0.0)
    hamiltonian, checked = Hamiltonian(structure, tables), set()
    for term in hamiltonian.terms:

        def potential(step, term=term):
            found = term.evaluate(Ingredients(density + step * change)).potential
            return np.zeros_like(density) + (0 if found is None else found)

        expected, kernel = slope(potential, 1e-3), term.kernel(Ingredients(density), static=True)
        found = np.zeros_like(density) + (kernel(scalars)(change) if kernel else 0)
        assert_close(found, expected, 1e-4 * abs(expected).max() + 1e-9)
        checked |= {term.name} if kernel else set()
    assert checked == {"hartree", "xc"}
    acting = {kind.term.name for kind in specifications() if kind.term.takes}
    assert acting <= {term.name for term in hamiltonian.terms}
