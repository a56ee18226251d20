"""For every term, the operator is the energy's derivative, even on a coarse, trimmed grid."""

from functools import cache
from unittest import mock

import numpy as np
import pytest
from solver_tools import apply_potential, blocks, discretize, place, slope, soft_ion
from structures import orbit

from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

# Positions, and a field that leaves them this group.
STRUCTURES = {
    "C1": ([[0.9, -0.5, 0.6], [-1.0, 0.3, 0.2], [0.1, 0.8, -1.1]], [0.02, -0.05, 0.03]),
    "C2v": ([[0.3, 0, 0.7], [0.3, 1.2, -0.3], [0.3, -1.2, -0.3]], [0, 0, 0.05]),
    "C3": (np.r_[orbit("C3", [1.4, 0, 0.6]), orbit("C3", [0.8, 0.6, -0.8])], [0, 0, 0.05]),
    "Cinfv": ([[0.7, 0.7, 0.7], [-0.6, -0.6, -0.6]], [0.03, 0.03, 0.03]),
    "Td": (orbit("Td", [0.8, 0.8, 0.8]), [0, 0, 0]),
}
every_group = pytest.mark.parametrize("group", STRUCTURES)
either_spin = pytest.mark.parametrize("spins", [1, 2])


@cache
def trimmed(group, spins):
    coarse = {"oversampling": 1.4, "quadrature": "midpoint", "reach": 2.0, "tolerance": 1e-2}
    # A grid this small would otherwise be a single group of shells.
    with mock.patch("ase_clusteres.solver.discretization.resolution._GROUP_OVERHEAD", 10_000):
        return discretize(
            group, radius=7.0, lmax=17, ecut=12.5, spins=spins, xc_oversampling=2.0, **coarse
        )


class Path:
    """Orbitals ψ + t δ in every block, with unequal occupations."""

    def __init__(self, group, spins=1, xc="LDA", core=False):
        positions, field = STRUCTURES[group]
        structure = place(
            positions, soft_ion(core), xc=xc, spins=spins, field=field, symmetric=group != "C1"
        )
        assert structure.group.name == group
        self.discretization, rng = trimmed(group, spins), np.random.default_rng(0)
        self.hamiltonian = Hamiltonian(structure, self.discretization)
        self.blocks = []
        for spin in range(spins):
            for basis in blocks(self.discretization)[:5]:
                start, change = rng.normal(size=(2, 4, basis.size)) / (1 + basis.kinetic)
                norm = np.linalg.norm(start, axis=1, keepdims=True)
                change = (change + 0.3 * start) / norm
                self.blocks.append((spin, basis, rng.uniform(0.2, 1, 4), start / norm, change))

    def density(self, t):
        values = np.zeros((self.discretization.spins, self.discretization.grid.size))
        for spin, basis, electrons, start, change in self.blocks:
            values[spin] += basis.transform(float).density(
                start + t * change, electrons, Workspace()
            )
        return np.array([self.discretization.fields.from_grid(spin) for spin in values])

    def orbital_energy(self, name, t):
        return sum(
            electrons
            @ self.hamiltonian.orbital_terms(basis, float)[name].energies(start + t * change)
            for _, basis, electrons, start, change in self.blocks
        )

    def check(self, energy, operator, tolerance=1e-9):
        """dE/dt = 2 Σ f ⟨δ|H|ψ⟩, where ``operator(spin, basis, ψ)`` is H ψ."""
        expected = sum(
            2 * electrons @ np.vecdot(change, operator(spin, basis, start))
            for spin, basis, electrons, start, change in self.blocks
        )
        assert abs(expected) > 1e-4
        assert slope(energy, 1e-5) == pytest.approx(expected, rel=tolerance, abs=1e-9)

    def check_density_term(self, name, tolerance=1e-9):
        term, density = self.hamiltonian.density_terms[name], self.density(0)
        potential = np.broadcast_to(term.evaluate(density)[1], density.shape)
        weighted = self.hamiltonian.on_grid(potential, float)
        self.check(
            lambda t: term.evaluate(self.density(t))[0],
            lambda spin, basis, vectors: apply_potential(basis, vectors, weighted[spin]),
            tolerance,
        )


@every_group
def test_the_grid_of_these_tests_is_trimmed(group):
    assert not trimmed(group, 1).fields.mask.all()


@every_group
@pytest.mark.parametrize("name", ["kinetic", "nonlocal"])
def test_orbital_terms(name, group):
    path = Path(group)

    def operator(spin, basis, vectors):
        result = np.zeros_like(vectors)
        path.hamiltonian.orbital_terms(basis, float)[name].add(vectors, result)
        return result

    path.check(lambda t: path.orbital_energy(name, t), operator)


@every_group
@either_spin
@pytest.mark.parametrize("name", ["local", "hartree"])
def test_electrostatic_terms(name, spins, group):
    Path(group, spins).check_density_term(name)


@pytest.mark.parametrize("group", [name for name, (_, field) in STRUCTURES.items() if any(field)])
@either_spin
def test_electric_field(spins, group):
    Path(group, spins).check_density_term("field")


@every_group
@either_spin
@pytest.mark.parametrize(
    ("xc", "core"), [("LDA", False), ("PW92", True), ("PBE", False), ("PBE", True), ("BLYP", True)]
)
def test_exchange_and_correlation(xc, core, spins, group):
    Path(group, spins, xc, core).check_density_term("xc", 1e-7)


@every_group
def test_whole_hamiltonian(group):
    path = Path(group, spins=2, xc="PBE", core=True)
    hamiltonian = path.hamiltonian
    weighted = hamiltonian.on_grid(hamiltonian.evaluate(path.density(0))[1], float)

    def energy(t):
        of_density = sum(hamiltonian.evaluate(path.density(t))[0].values())
        return of_density + path.orbital_energy("kinetic", t) + path.orbital_energy("nonlocal", t)

    def operator(spin, basis, vectors):
        result = np.empty_like(vectors)
        hamiltonian.operator(basis, weighted[spin], Workspace()).apply(vectors, result)
        return result

    path.check(energy, operator, 1e-7)
