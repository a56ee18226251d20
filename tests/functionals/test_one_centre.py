"""The cores that are remade for a functional: their integrals, derivatives and results."""

import io
import json
import warnings
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.optimize import BFGS
from pytest import approx

from ase_clusteres import ClusterES, ClusterESWarning, response
from ase_clusteres._input.generated import generated_potential
from ase_clusteres.solver import cache
from ase_clusteres.solver.basis.harmonics import real_harmonics
from ase_clusteres.solver.functionals import Interaction, functional
from ase_clusteres.solver.pseudo.model import PseudopotentialError
from ase_clusteres.solver.pseudo.partial_waves import PartialWaves, Wave
from ase_clusteres.solver.pseudo.record import from_record, to_record
from ase_clusteres.solver.terms.one_centre.atom import AtomEnergy
from ase_clusteres.solver.terms.one_centre.basis import AtomBasis
from ase_clusteres.solver.terms.one_centre.integrals import core_exchange, valence_integrals
from benchmarks.shared import metals
from benchmarks.shared.atomization import FUNCTIONALS
from benchmarks.validation.atomization import atomization_error, reaction_error

slow = pytest.mark.slow
needs_libxc = pytest.mark.skipif(not find_spec("pyscf"), reason="needs the libxc extra")
RELEASED = Path(__file__).parents[1] / "release2" / "data" / "meta-gga.ces"


def polarized(atom, seed):
    """Density matrices near the neutral atom's, and a symmetric change of them."""
    first, second = np.random.default_rng(seed).normal(size=(2, 2, *atom.basis.neutral.shape))
    shares = np.array([0.7, 0.3])[:, None, None]
    return shares * atom.basis.neutral + 1e-3 * first @ first.mT, second + second.mT


@needs_libxc
@pytest.mark.parametrize("interaction", [Interaction(1.0), Interaction(0.2, 0.6, 0.4)], ids=str)
def test_the_integrals_of_gaussians_are_those_of_pyscf(interaction):
    """The two codes order their harmonics differently, so they are compared by eigenvalues."""
    from pyscf import gto

    first, step = 1e-3, 0.035
    r = first * np.exp(step * np.arange(270))

    def gaussians(shells):
        return tuple(
            Wave(l, 4 * l + 2, gto.gto_norm(l, a) * r**l * np.exp(-a * r * r)) for l, a in shells
        )

    valence, core = [(0, 0.9), (1, 1.1), (2, 1.4)], [(0, 5.0), (1, 3.0)]
    waves = gaussians(valence)
    basis = AtomBasis(PartialWaves(5.0, first, step, waves, waves, gaussians(core)))
    basis.true = np.array([wave.values for wave in waves])
    basis.smooth = 0 * basis.true

    def integrals(shells):
        mol = gto.M(atom="He", basis={"He": [[l, [a, 1]] for l, a in shells]})
        with mol.with_range_coulomb(interaction.omega):
            far = mol.intor("int2e")
        return interaction.full * mol.intor("int2e") + interaction.long_range * far

    def levels(tensor):
        return np.linalg.eigvalsh(tensor.swapaxes(1, 2).reshape(81, 81))

    ours = valence_integrals(basis, interaction)
    assert levels(ours) == approx(levels(integrals(valence)), abs=1e-6)
    # PySCF sorts the shells by l: the core's s is function 1, and its p are 5 to 7.
    inner, both = [1, 5, 6, 7], integrals(sorted(valence + core))
    exchange = np.delete(-both[:, inner, inner].sum(axis=1).diagonal(), inner)
    assert core_exchange(basis, interaction) == approx(np.diag(exchange), abs=1e-6)


@pytest.mark.parametrize("xc", ["r2SCAN", "HF", pytest.param("M06-2X", marks=needs_libxc)])
def test_the_coupling_is_the_slope_of_the_energy(xc):
    atom, step = AtomEnergy(generated_potential(7, None, "PBE"), functional(xc)), 1e-6
    matrices, change = polarized(atom, 1)
    slope = (atom(matrices + step * change)[0] - atom(matrices - step * change)[0]) / (2 * step)
    assert np.vdot(atom(matrices)[1], change) == approx(slope, abs=1e-6)
    paired = matrices.sum(axis=0, keepdims=True)
    assert atom(paired)[0] == approx(atom(np.repeat(paired / 2, 2, axis=0))[0], abs=1e-8)


def test_the_kernel_is_the_slope_of_the_coupling():
    atom, step = AtomEnergy(generated_potential(7, None, "PBE"), functional("PBE0")), 1e-6
    matrices, change = polarized(atom, 2)
    slope = (atom(matrices + step * change)[1] - atom(matrices - step * change)[1]) / (2 * step)
    assert atom.kernel(matrices)(change) == approx(slope, abs=0.02 * abs(slope).max())


def test_the_functional_of_the_potential_leaves_its_neutral_atom_alone():
    atom = AtomEnergy(generated_potential(7, None, "PBE"), functional("PBE"))
    energy, coupling = atom(atom.basis.neutral[None])
    assert energy == 0 and coupling == approx(0, abs=1e-10)


@needs_libxc
def test_a_bonded_hydrogen_has_one_energy_wherever_its_bond_points():
    atom, energies = AtomEnergy(generated_potential(1, None, "PBE"), functional("M06-2X")), []
    # About those of methane's two s waves, its p and its d.
    amplitudes = np.array([2.2, 0, 0.2, 0.05])[atom.basis.waves]
    for bond in np.random.default_rng(0).normal(size=(6, 3)):
        orbital = amplitudes * real_harmonics(2, bond[None])[atom.basis.harmonics, 0]
        energies.append(atom(np.outer(orbital, orbital)[None])[0])
    assert np.ptp(energies) < 1e-5


@slow
@needs_libxc
@pytest.mark.parametrize("name", ["NH2", "CH3CH2OH"])
def test_the_forces_of_a_sharp_functional_do_not_ripple(name):
    """They must not depend on where the sphere lies, nor on the functional that ran before."""
    atoms = molecule(name)
    atoms.rattle(0.05, seed=1)
    middle, forces = atoms.positions.mean(axis=0), []
    for shift in 0, 0.02:
        atoms.calc = ClusterES(xc="r2SCAN", center=middle + shift, txt=None)
        atoms.get_potential_energy()
        atoms.calc.set(xc="wB97X-D")
        forces.append(atoms.get_forces())
    assert forces[0] == approx(forces[1], abs=0.025)


def test_nitrogen_binds_as_with_all_electrons():
    assert abs(atomization_error("N2", "r2SCAN")) < 0.03


@slow
@needs_libxc
@pytest.mark.parametrize("xc", FUNCTIONALS)
def test_molecules_bind_as_with_all_electrons(xc):
    assert max(abs(atomization_error(name, xc)) for name in ("N2", "HCN", "P2")) < 0.03


@slow
@pytest.mark.parametrize("xc", ["r2SCAN", pytest.param("wB97X", marks=needs_libxc)])
def test_an_electron_of_copper_goes_from_d_to_s_as_with_all_electrons(xc):
    assert abs(reaction_error(metals.REACTIONS["Cu+, singlet to triplet"], xc)) < 0.05


@slow
@needs_libxc
@pytest.mark.parametrize("triplet", [False, True])
def test_excitations_are_those_of_all_electrons(triplet):
    from pyscf import gto, tdscf

    atoms = molecule("CO")
    mol = gto.M(atom=list(zip(atoms.symbols, atoms.positions, strict=True)), basis="cc-pvtz")
    theirs = tdscf.TDHF(mol.RHF(verbose=0).run()).run(singlet=not triplet, nstates=2).e * 27.2114
    atoms.calc = ClusterES(xc="HF", txt=None)
    assert response.excitations(atoms, 2, triplet).energies == approx(theirs, abs=0.06)


@slow
@needs_libxc
@pytest.mark.parametrize("xc", ["M06-2X", "wB97M-V"])
def test_a_relaxation_reaches_small_forces(xc):
    atoms = molecule("H2O")
    atoms.rattle(0.05, seed=1)
    atoms.calc = ClusterES(xc=xc, txt=None)
    assert BFGS(atoms, logfile=None).run(fmax=0.005, steps=15)


def test_a_change_of_the_functional_starts_warm():
    atoms, log = molecule("N2"), io.StringIO()
    cold = ClusterES(xc="r2SCAN", txt=None).get_potential_energy(atoms)
    atoms.calc = ClusterES(xc="PBE", pseudopotentials="oncv", txt=log)
    atoms.get_potential_energy()
    atoms.calc.set(xc="r2SCAN")
    assert atoms.get_potential_energy() == approx(cold, abs=5e-3)
    assert "starts from the last orbitals" in log.getvalue()


@pytest.mark.parametrize(("xc", "warns"), [("r2SCAN", True), ("PBE0", False)])
def test_a_potential_that_cannot_be_remade_is_named(xc, warns):
    calc = ClusterES(xc=xc, pseudopotentials={"Mg": "gth-q2"}, txt=None)
    with warnings.catch_warnings(record=True, action="always") as caught:
        calc.get_potential_energy(Atoms("Mg"))
    assert any("of Mg cannot be remade" in str(each.message) for each in caught) == warns


def test_a_released_file_keeps_its_cores_until_it_is_reset():
    with pytest.warns(ClusterESWarning, match=r"calc\.reset\(\)"):
        atoms = ClusterES(restart=RELEASED, txt=None).get_atoms()
    assert "one_centre" not in atoms.calc.get_energy_terms()
    atoms.calc.reset()
    fresh = ClusterES(**atoms.calc.todict() | {"txt": None}).get_potential_energy(atoms.copy())
    assert atoms.get_potential_energy() == approx(fresh, abs=1e-3)
    assert "one_centre" in atoms.calc.get_energy_terms()


def test_a_cached_potential_without_its_waves_is_made_again():
    whole = generated_potential(7, None, "PBE")
    record = to_record(replace(whole, partial_waves=None, core_tau=None))
    cache.store(whole.digest, json.dumps(record, default=np.ndarray.tolist).encode())
    assert generated_potential.__wrapped__(7, None, "PBE").partial_waves


@pytest.mark.parametrize("damage", [{"true": []}, {"step": 0.0}, {"core": [{"l": 0}]}], ids=str)
def test_damaged_waves_are_refused(damage):
    record = to_record(generated_potential(7, None, "PBE"))
    with pytest.raises(PseudopotentialError, match="damaged"):
        from_record(record | {"partial_waves": record["partial_waves"] | damage})
