"""The all-electron atom, against hydrogen, NIST's tables and ONCVPSP."""

import re

import numpy as np
import pytest
from pseudo_files import SHARED, needs_shared

from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.pseudo.elements import NUMBERS
from ase_clusteres.solver.pseudo.oncv.all_electron import neutral_atom
from ase_clusteres.solver.pseudo.oncv.radial import MESH, RadialEquation

# Kotochigova, Levine, Shirley, Stiles and Clark, NIST's Atomic Reference Data for Electronic
# Structure Calculations: LDA total energies, as listed in AtomEnergyLevels.jl.
NIST = {
    "H": -0.445671,
    "O": -74.473077,
    "Ar": -525.946195,
    "Fe": -1261.093056,
    "Kr": -2750.147940,
    "La": -8217.575230,
    "Au": -17860.790943,
    "Rn": -21861.346869,
}


@pytest.mark.parametrize("symbol", NIST)
def test_total_energies_without_relativity(symbol):
    atom = neutral_atom(NUMBERS[symbol], functional("VWN"), relativistic=False)
    assert atom.energy == pytest.approx(NIST[symbol], abs=1e-5)


@pytest.mark.parametrize(("n", "l"), [(1, 0), (3, 0), (3, 2), (5, 3)])
def test_levels_of_one_electron(n, l):
    wave = RadialEquation(-20 / MESH.r, relativistic=False).bound(l, n - l - 1)
    assert wave.energy == pytest.approx(-(20**2) / (2 * n**2), rel=1e-8)


def test_an_s_level_is_diracs():
    """There is no spin-orbit coupling for l = 0, so the scalar equation is exact."""
    c, z = 137.035999, 80
    wave = RadialEquation(-z / MESH.r, relativistic=True).bound(0, 0)
    assert wave.energy == pytest.approx(c**2 * (np.sqrt(1 - (z / c) ** 2) - 1), rel=1e-7)


@needs_shared
@pytest.mark.parametrize(("folder", "xc"), [("upf2_dojo_pbe", "PBE"), ("upf2_dojo_lda", "PW92")])
def test_relativistic_levels_are_those_of_pseudodojo(folder, xc):
    pattern = r'pseudo_energy="\s*(\S+)"\s+label="(\d)([SPDF])"'
    compared = 0
    for path in (SHARED / folder).glob("*.upf"):
        atom = neutral_atom(NUMBERS[path.stem], functional(xc))
        for rydberg, n, letter in re.findall(pattern, path.read_text()):
            level = atom.waves[int(n), "SPDF".index(letter)].energy
            assert level == pytest.approx(float(rydberg) / 2, abs=2e-5), (path.name, n, letter)
            compared += 1
    assert compared > 10
