"""The isolated atom, which gives the first guess and the cutoff."""

import numpy as np
import pytest
from ase import Atoms
from ase.units import Bohr, Hartree
from solver_tools import assert_close, line_rule

from ase_clusteres import ClusterES
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.pseudo.atom import isolated_atom
from ase_clusteres.solver.pseudo.bundled import bundled_gth
from ase_clusteres.solver.pseudo.nucleus import bare_nucleus

# Non-relativistic LDA (VWN) eigenvalues in Hartree, by atomic number, in order of l and then of n.
# Kotochigova, Levine, Shirley, Stiles and Clark, NIST Standard Reference Database 141.
NIST_ALL_LEVELS = {
    1: [-0.233471],
    2: [-0.570425],
    3: [-1.878564, -0.105540],
    4: [-3.856411, -0.205744],
}
NIST_VALENCE_LEVELS = {
    6: [-0.500866, -0.199186],
    8: [-0.871362, -0.338381],
    13: [-0.286883, -0.102545],
    14: [-0.398139, -0.153293],
}


def gth_atom(number, xc="VWN"):
    return isolated_atom(bundled_gth(number, "pbe" if xc == "PBE" else "pade"), functional(xc))


@pytest.mark.parametrize("number", NIST_ALL_LEVELS)
def test_levels_of_bare_nuclei_match_nist(number):
    # The atom is only a guide: its cusp is cut off and its SCF is stopped early.
    atom = isolated_atom(bare_nucleus(number), functional("VWN"))
    levels = [level.energy for level in atom.occupied]
    assert levels == pytest.approx(NIST_ALL_LEVELS[number], rel=2e-3, abs=1e-3)


@pytest.mark.parametrize("number", NIST_VALENCE_LEVELS)
def test_levels_of_pseudo_atoms_match_nist(number):
    # These potentials were fitted to relativistic atoms, whose s levels lie up to 2 mHa lower.
    levels = [level.energy for level in gth_atom(number).occupied]
    assert_close(levels, NIST_VALENCE_LEVELS[number], 3e-3)


@pytest.mark.parametrize(("number", "xc"), [(1, "VWN"), (8, "VWN"), (14, "PBE"), (29, "VWN")])
def test_density_is_positive_and_holds_the_valence(number, xc):
    atom, (r, weights) = gth_atom(number, xc), line_rule(0, 30, 400)
    density, valence = atom.density_at(r), atom.pseudo.valence
    assert density.min() > 0
    assert sum(level.occupation for level in atom.levels) == valence
    assert 4 * np.pi * weights @ (density * r**2) == pytest.approx(valence, rel=5e-3)
    k = np.array([0.0, 0.7, 2.0])
    direct = 4 * np.pi * np.sinc(np.outer(k, r) / np.pi) @ (weights * density * r**2)
    assert_close(atom.density.transform(k), direct, 5e-3 * valence)


@pytest.mark.filterwarnings("ignore:The estimated error")
@pytest.mark.parametrize(
    ("number", "xc", "cutoffs"), [(1, "VWN", (15, 40)), (8, "VWN", (50, 90)), (14, "PBE", (8, 20))]
)
def test_predicted_loss_matches_a_calculation_in_the_truncated_basis(number, xc, cutoffs):
    atom = gth_atom(number, xc)
    s_waves = atom.occupied[0].function.k
    radius = np.pi / s_waves[0]

    def energy(ecut):
        atoms = Atoms([number])
        basis = {"ecut": ecut * Hartree, "radius": radius * Bohr, "lmax": 1, "oversampling": 2}
        atoms.calc = ClusterES(xc=xc, convergence={"energy": 1e-7}, txt=None, **basis)
        return atoms.get_potential_energy() / Hartree

    converged = energy(s_waves[-1] ** 2 / 2)
    for ecut in cutoffs:
        predicted = sum(
            s.occupation * s.gains[s.function.k**2 / 2 > ecut].sum() for s in atom.occupied
        )
        assert predicted == pytest.approx(energy(ecut) - converged, rel=0.2)
