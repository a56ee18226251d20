"""Each listed term's operator and gradient are its derivatives, even on a coarse, trimmed grid."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest
from harmonic_trap import HarmonicTrap, TrapCentre
from scipy.spatial.transform import Rotation
from solver_tools import blocks, discretize, place, slope, soft_ion
from structures import orbit

from ase_clusteres._input.generated import generated_potential
from ase_clusteres._input.parameters import specifications
from ase_clusteres.solver.discretization.projections import outer_sum
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.system import Structure
from ase_clusteres.solver.terms import catalogue
from ase_clusteres.solver.terms.dispersion import Dispersion, DispersionModel
from ase_clusteres.solver.terms.exact_exchange import ExactExchange
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.ion_ion import IonIon
from ase_clusteres.solver.terms.one_centre.term import OneCentre
from ase_clusteres.solver.terms.point_charges import FixedCharges
from ase_clusteres.solver.terms.term import Context, Ingredients, Occupied, Term
from ase_clusteres.solver.terms.vv10 import VV10
from ase_clusteres.solver.terms.xc import ExchangeCorrelation

# Positions, and a field that leaves them this group.
STRUCTURES = {
    "C1": ([[0.9, -0.5, 0.6], [-1.0, 0.3, 0.2], [0.1, 0.8, -1.1]], [0.02, -0.05, 0.03]),
    "C2v": ([[0.3, 0, 0.7], [0.3, 1.2, -0.3], [0.3, -1.2, -0.3]], [0, 0, 0.05]),
    "C3": (np.r_[orbit("C3", [1.4, 0, 0.6]), orbit("C3", [0.8, 0.6, -0.8])], [0, 0, 0.05]),
    "Cinfv": ([[0.7, 0.7, 0.7], [-0.6, -0.6, -0.6]], [0.03, 0.03, 0.03]),
    "Td": (orbit("Td", [0.8, 0.8, 0.8]), [0, 0, 0]),
}
TERMS = (*catalogue.TERMS, *(kind.term for kind in specifications()), HarmonicTrap)
every_term = pytest.mark.parametrize("term", TERMS, ids=lambda term: term.name)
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


def surroundings(structure):
    """A trap, and charges weak and strong, inside the sphere and outside, that keep the group."""
    group = structure.group
    seeds = np.array([[0.5, 0.9, 2.6], [-2.0, 1.1, -4.0], [4.0, 5.0, -4.0], [9.0, -20.0, 14.0]])
    points = (seeds * [not group.linear, not group.linear, 1] @ group.operations).reshape(-1, 3)
    charges = np.tile([1.2, -0.8, 0.5, 2.0], len(group.operations)) / len(group.operations) ** 0.2
    centre = structure.from_sphere(group.invariant_projector() @ [0.3, -0.4, 0.5])
    return FixedCharges(structure.from_sphere(points), charges), TrapCentre(centre)


class Path:
    """Orbitals ψ + t δ in every block, with unequal occupations, about atoms at r_a + u δr_a."""

    def __init__(self, group, spins=1, xc="PBE", core=True, dispersion=None, tables=None, ion=None):
        positions, field = STRUCTURES[group]
        structure = place(
            positions,
            ion or soft_ion(core),
            xc=xc,
            spins=spins,
            field=field,
            symmetric=group != "C1",
        )
        terms = (*structure.system.terms, *surroundings(structure))
        terms += (DispersionModel(dispersion),) if dispersion else ()
        self.structure = replace(structure, system=replace(structure.system, terms=terms))
        assert self.structure.group.name == group
        self.discretization, rng = tables or trimmed(group, spins), np.random.default_rng(0)
        self.blocks = []
        for spin in range(spins):
            for basis in blocks(self.discretization)[:5]:
                start, change = rng.normal(size=(2, 4, basis.size)) / (1 + basis.kinetic)
                norm = np.linalg.norm(start, axis=1, keepdims=True)
                change = (change + 0.3 * start) / norm
                self.blocks.append((spin, basis, rng.uniform(0.2, 1, 4), start / norm, change))
        self.move = self.structure.symmetry.symmetrize_vectors(rng.normal(size=(len(positions), 3)))
        self.ingredients = cache(self._ingredients)

    def _ingredients(self, t):
        def squares(gradient):
            values = np.zeros((self.discretization.spins, self.discretization.grid.size))
            for spin, basis, electrons, start, change in self.blocks:
                transform = basis.transform(float, gradient=gradient)
                values[spin] += transform.density(start + t * change, electrons, Workspace())
            return np.array([self.discretization.scalars.from_grid(v) for v in values])

        meta = self.structure.system.functional.is_meta
        tau = squares(True) / 2 if meta else None
        return Ingredients(squares(False), tau=tau)

    def ingredients_for(self, hamiltonian, t):
        """The on-site density matrices depend on where its atoms are."""
        if not (term := hamiltonian.one_centre):
            return self.ingredients(t)
        matrices = np.zeros((self.discretization.spins, *term.projections.shape))
        for spin, basis, electrons, start, change in self.blocks:
            amplitudes = term.projections.amplitudes(basis, start + t * change)
            matrices[spin] += outer_sum(amplitudes * electrons, amplitudes)
        return replace(self.ingredients(t), on_site=matrices)

    def coupled(self, hamiltonian, t):
        """The operators of the terms that take the density matrix, times each block's vectors."""
        spins = self.discretization.spins
        blocks = [
            Occupied(spin, basis, start + t * change, electrons * spins / (2 * basis.degeneracy))
            for spin, basis, electrons, start, change in self.blocks
        ]
        found = [term.apply_fock(blocks, float) for term in hamiltonian.takes("density matrix")]
        return [sum((each[i] for each in found), 0 * b.vectors) for i, b in enumerate(blocks)]

    def hamiltonian(self, terms, u=0):
        """With only these terms, and the atoms moved."""
        symmetry = self.structure.symmetry
        symmetry = replace(symmetry, positions=symmetry.positions + u * self.move)
        system = self.structure.system
        system = replace(system, terms=tuple(each for each in system.terms if each.term in terms))
        with mock.patch.object(catalogue, "TERMS", [t for t in terms if t in catalogue.TERMS]):
            return Hamiltonian(Structure(system, symmetry), self.discretization)

    def energy(self, hamiltonian, t=0):
        pairs = zip(self.blocks, self.coupled(hamiltonian, t), strict=True)
        return sum(
            hamiltonian.evaluate(self.ingredients_for(hamiltonian, t)).energies.values()
        ) + sum(
            hamiltonian.block_energies(basis, spin, start + t * change, electrons).sum()
            + electrons @ np.vecdot(start + t * change, coupled) / 2
            for (spin, basis, electrons, start, change), coupled in pairs
        )

    def check_operator(self, terms):
        """dE/dt = 2 Σ f ⟨δ|H|ψ⟩. Returns it."""
        hamiltonian, expected = self.hamiltonian(terms), 0
        potentials = hamiltonian.evaluate(self.ingredients_for(hamiltonian, 0)).potentials
        potential = hamiltonian.on_grid(potentials, float)
        pairs = zip(self.blocks, self.coupled(hamiltonian, 0), strict=True)
        for (spin, basis, electrons, start, change), coupled in pairs:
            image = np.empty_like(start)
            hamiltonian.operator(basis, spin, potential, Workspace()).apply(start, image)
            expected += 2 * electrons @ np.vecdot(change, image + coupled)
        # Only exchange and correlation are not polynomials in t, for which the difference is exact.
        tolerance = 1e-7 if {ExchangeCorrelation, OneCentre, VV10} & set(terms) else 1e-9
        found = slope(lambda t: self.energy(hamiltonian, t), 1e-5)
        assert found == pytest.approx(expected, rel=tolerance, abs=1e-9)
        return expected

    def check_gradient(self, terms, step=1e-3):
        """dE/du = Σ δr_a · ∂E/∂r_a. Returns it."""
        gradient, hamiltonian = np.zeros_like(self.move), self.hamiltonian(terms)
        if term := hamiltonian.one_centre:
            coupling = term.evaluate(self.ingredients_for(hamiltonian, 0)).coupling
            for spin, basis, electrons, start, _ in self.blocks:
                term.projections.add_gradient(basis, coupling[spin], start, electrons, gradient)
        for term in hamiltonian.terms:
            term.add_gradient(self.ingredients(0), gradient)
            for spin, basis, electrons, start, _ in self.blocks:
                term.add_block_gradient(basis, spin, start, electrons, gradient)
        # The energy steps by about 1e-10 as the end of a model core passes a point of the grid.
        found = slope(lambda u: self.energy(self.hamiltonian(terms, u)), step)
        assert found == pytest.approx(np.vdot(gradient, self.move), abs=5e-7)
        return found


path = cache(Path)


@cache
def path_for(term, group, spins):
    """One along which the term applies."""
    if term is Dispersion:
        pytest.importorskip("dftd4")
        return Path(group, spins, dispersion="d4")
    if term is VV10:
        pytest.importorskip("pyscf")
        return Path(group, spins, "VV10")
    if term is OneCentre:
        return Path(group, spins, "HF", ion=generated_potential(14, None, "PBE"))
    if term is not ExactExchange:
        return path(group, spins)
    # K acts on first partners only. The others follow from them as far as the grid is symmetric.
    exact = discretize(group, lmax=7, spins=spins) if group in ("Td", "Cinfv") else None
    return Path(group, spins, "PBE0", tables=exact)


@every_group
def test_the_grid_of_these_tests_is_trimmed(group):
    assert not trimmed(group, 1).scalars.mask.all()


@every_group
@either_spin
@every_term
def test_the_operator_is_the_derivative_by_the_orbitals(term, spins, group):
    derivative = path_for(term, group, spins).check_operator((term,))
    # Td allows no electric field.
    if (term.name, group) != ("field", "Td"):
        assert (abs(derivative) > 1e-4) == (term not in (IonIon, Dispersion))


@every_group
@every_term
def test_the_gradient_is_the_derivative_by_the_positions(term, group):
    derivative = path_for(term, group, 2).check_gradient((term,))
    if group == "C1":
        inherited = (Term.add_gradient, Term.add_block_gradient)
        # Dispersion is damped away between atoms this close.
        assert (abs(derivative) > (1e-6 if term is Dispersion else 1e-4)) == (
            (term.add_gradient, term.add_block_gradient) != inherited or term is OneCentre
        )


@every_term
def test_a_term_declares_what_it_takes(term):
    sample = path_for(term, "C1", 2)
    hamiltonian = sample.hamiltonian((term,))
    (built,) = hamiltonian.terms
    acts = {
        "on site": built.evaluate(sample.ingredients_for(hamiltonian, 0)).coupling,
        "density": built.evaluate(sample.ingredients(0)).potential,
        "orbitals": built.on_block(sample.discretization.bases[0], 0, float),
        "density matrix": None
        if term.apply_fock is Term.apply_fock
        else built.apply_fock([], float),
    }
    assert set(built.takes) == {name for name, part in acts.items() if part is not None}


@every_group
@either_spin
@pytest.mark.parametrize(
    ("xc", "core"),
    [
        ("LDA", False),
        ("PW92", True),
        ("PBE", False),
        ("BLYP", True),
        ("B3LYP", True),
        ("r2SCAN", True),
    ],
)
def test_other_functionals(xc, core, spins, group):
    assert abs(Path(group, spins, xc, core).check_operator((ExchangeCorrelation,))) > 1e-4


@either_spin
@pytest.mark.parametrize("xc", ["TPSS", "CAM-B3LYP", "BP86"])
def test_functionals_of_libxc(xc, spins):
    pytest.importorskip("pyscf")
    assert abs(Path("C2v", spins, xc).check_operator((ExchangeCorrelation, ExactExchange))) > 1e-4


@pytest.mark.parametrize("xc", ["PBE0", "r2SCAN"])
def test_the_force_of_cores_that_stay_in_the_base_functional(xc):
    assert abs(Path("C1", 2, xc).check_gradient((ExchangeCorrelation,))) > 1e-4


def test_the_force_of_the_tau_of_the_cores():
    sample = Path("C1", 2, "r2SCAN", ion=generated_potential(14, None, "PBE"))
    assert abs(sample.check_gradient((ExchangeCorrelation,), step=1e-5)) > 1e-4


@pytest.mark.parametrize("model", ["d3bj", "d3zero"])
def test_the_gradient_of_d3(model):
    pytest.importorskip("dftd3")
    sample = Path("C1", dispersion=model)
    # As far apart as atoms that dispersion binds.
    symmetry = replace(sample.structure.symmetry, positions=3.5 * sample.structure.positions)
    sample.structure = replace(sample.structure, symmetry=symmetry)
    assert abs(sample.check_gradient((Dispersion,))) > 1e-5


@every_group
def test_tau_integrates_to_the_kinetic_energy(group):
    tables = discretize(group, lmax=6)
    for basis in blocks(tables)[:4]:
        # The top degree is left empty, as its derivative is cut.
        vectors = np.random.default_rng(0).normal(size=(2, basis.size)) * (basis.indices.l < 6)
        squares = basis.transform(float, gradient=True).density(vectors, np.ones(2), Workspace())
        expected = np.sum(vectors**2 * basis.kinetic)
        assert squares @ tables.grid.weights / 2 == pytest.approx(expected, rel=1e-9)


@every_group
def test_all_the_terms_together(group):
    assert abs(path(group, 2).check_operator(TERMS)) > 1e-4


@either_spin
@pytest.mark.parametrize("xc", ["LDA", "VWN", "PBE", "RPBE", "BLYP"])
def test_exchange_and_correlation_in_single_precision(xc, spins):
    sample = Path("C2v", spins, xc)
    (term,) = sample.hamiltonian((ExchangeCorrelation,)).terms
    ingredients, scalars = sample.ingredients(0), sample.discretization.scalars
    double, single = map(term.evaluate, (ingredients, replace(ingredients, dtype=np.float32)))
    assert single.energy == pytest.approx(double.energy, rel=5e-7)
    change = sample.ingredients(0.1).density - ingredients.density
    expected = scalars.dot(double.potential, change)
    assert scalars.dot(single.potential, change) == pytest.approx(expected, rel=1e-4)


@every_term
def test_an_estimate_is_right_in_first_order(term):
    sample, errors = path_for(term, "C1", 2), []
    hamiltonian = sample.hamiltonian((term,))
    near = hamiltonian.evaluate(sample.ingredients(0))
    for t in 1e-2, 1e-3:
        estimate, exact = (hamiltonian.evaluate(sample.ingredients(t), n) for n in (near, None))
        errors.append(abs(estimate.energies[term.name] - exact.energies[term.name]))
    assert errors[1] <= errors[0] / 50
    assert (errors[0] > 0) == term.costly


@pytest.mark.parametrize("term", TERMS[len(catalogue.TERMS) :], ids=lambda term: term.name)
def test_the_net_force_is_the_derivative_by_a_rigid_move(term):
    """The sphere and the electrons in it move with the atoms."""
    sample = path_for(term, "C1", 2)
    hamiltonian, ingredients = sample.hamiltonian((term,)), sample.ingredients(0)
    structure, symmetry = hamiltonian.structure, hamiltonian.structure.symmetry
    # These orbitals are not normalized, so the charge that the system declares is made theirs.
    charge = (
        structure.system.valences.sum() - hamiltonian.scalars.integrate(ingredients.density).sum()
    )
    system = replace(structure.system, charges=np.full(3, charge / 3))
    shift, turn = np.random.default_rng(1).normal(size=(2, 3))

    def built(u):
        axes = symmetry.axes @ Rotation.from_rotvec(u * turn).as_matrix().T
        moved = replace(symmetry, origin=symmetry.origin + u * shift, axes=axes)
        return term(Context(Structure(system, moved), sample.discretization))

    force, torque = built(0).net_force(ingredients) @ symmetry.axes
    found = slope(lambda u: built(u).evaluate(ingredients).energy, 1e-3)
    assert -found == pytest.approx(force @ shift + torque @ turn, abs=1e-6)
    assert (abs(found) > 1e-3) == (term is not Dispersion)
