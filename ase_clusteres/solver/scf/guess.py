"""The first density and orbitals, from the isolated atoms."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.discretization.centred import CentredFunctions, FormFactor, stacked
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.eigen.distributed import fitted
from ase_clusteres.solver.pseudo.atom import Atom, WaveSeries
from ase_clusteres.solver.system import Structure
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_RIDGE = 1e-3
"""The relative shift that keeps the overlap of close atoms' orbitals invertible."""
_WAVES_PER_VECTOR, _MORE_WAVES = 2, 16
"""Random vectors draw on more waves than there are vectors, so that they are independent."""
_LEAD = 4
"""The weight of a random vector's own wave, in standard deviations of the others."""


def atomic_density(hamiltonian: Hamiltonian) -> Array:
    """The atoms' densities with their initial charges and moments, [spin, channel, shell]."""
    system = hamiltonian.structure.system
    electrons = np.maximum(system.valences - system.charges, 0)
    electrons *= system.electrons / (electrons.sum() or 1)
    moments = np.clip(system.moments, -electrons, electrons)
    if system.fixed_moment is not None:
        moments += (system.fixed_moment - moments.sum()) * electrons / (electrons.sum() or 1)
    density = _superposed(hamiltonian, electrons, lambda atom: atom.density)
    if system.spins == 1:
        return density[None]
    # Spread over semicore levels too, a moment would hardly split the levels that carry it.
    magnetization = _superposed(hamiltonian, moments, lambda atom: atom.open_density)
    return np.array([density + magnetization, density - magnetization]) / 2


def _superposed(
    hamiltonian: Hamiltonian, amounts: Array, shape: Callable[[Atom], WaveSeries]
) -> Array:
    """A density that holds each atom's amount, in the shape of one of its densities."""
    scalars, system = hamiltonian.scalars, hamiltonian.structure.system
    total = np.zeros(scalars.shape)
    for sites, atoms in hamiltonian.context.sums.items():
        transform = shape(system.atom(sites.pseudo)).transform
        weights = np.array([amounts[orbit].sum() for orbit in sites.orbits])
        for part in (np.maximum(weights, 0), np.minimum(weights, 0)):
            if part.any():
                function = atoms.summed(transform, part)
                total += function * (part.sum() / scalars.integrate(function))
    return total


class AtomicOrbitals:
    """The atoms' valence orbitals, or only those of their ``filled`` levels, for any block."""

    def __init__(self, structure: Structure, radial: RadialBasis, filled: bool = False) -> None:
        self._structure = structure
        self._species = [
            CentredFunctions(radial, sites, _orbitals(structure.system.atom(sites.pseudo), filled))
            for sites in structure.sites
        ]

    def rows(self, basis: BlockBasis, dtype: DTypeLike, like: Self | None = None) -> Array:
        """[orbital, own functions]; see ``CentredFunctions.parts``."""
        models = like._species if like else [None] * len(self._species)
        pairs = zip(self._species, models, strict=True)
        parts = [part for own, model in pairs for _, part in own.parts(basis, dtype, model)]
        return stacked(parts, basis, dtype)

    def follow(self, basis: BlockBasis, vectors: Array, moved: Self) -> Array:
        """``vectors`` after the atomic orbitals in them have gone with their atoms."""
        space, rows = basis.space, self.rows(basis, vectors.dtype, like=moved)
        changes = moved.rows(basis, vectors.dtype)
        changes -= rows
        result = fitted(space, vectors, rows, changes, _RIDGE)
        result += vectors
        return result

    def gradient(self, basis: BlockBasis, vectors: Array, others: Array) -> Array:
        """This rank's share of Σ ⟨∂ψ/∂r_a|other⟩ for the motion of ``follow``, as [atom, xyz]."""
        space, rows = basis.space, self.rows(basis, vectors.dtype)
        # The overlaps of these with the atomic orbitals are the amplitudes.
        duals = fitted(space, vectors, rows, rows, _RIDGE, power=2)
        gradient = np.zeros_like(self._structure.positions)
        for sites, functions in zip(self._structure.sites, self._species, strict=True):
            gradient[sites.atoms] = functions.gradient(basis, duals, others)
        return gradient


def _orbitals(atom: Atom, filled: bool) -> Sequence[FormFactor]:
    """A file's own orbitals, if it has as many as the atom fills; else the atom's."""
    if filled:
        return [level.function for level in atom.occupied]
    in_file, occupied = [f.l for f in atom.pseudo.orbitals], [s.function.l for s in atom.occupied]
    # A compact empty level, such as lanthanum's 4f, is nearly orthogonal to all smooth noise.
    empty = [s.function for s in atom.polarization if s.energy < 0]
    if all(in_file.count(l) >= occupied.count(l) for l in occupied):
        return [*atom.pseudo.orbitals, *(f for f in empty if f.l not in in_file)]
    return [level.function for level in atom.levels] + empty


def smooth_noise(basis: BlockBasis, count: int, beside: int, dtype: DTypeLike) -> Array:
    """Random sums of the longest waves, to join ``beside`` other vectors; alike on all ranks.

    They reach the diffuse levels that no atomic orbital resembles, of any symmetry.
    """
    k = np.sqrt(2 * basis.discretization.radial.kinetic)[basis.indices.l, basis.indices.n]
    longest = np.argsort(k, kind="stable")[: _WAVES_PER_VECTOR * (count + beside) + _MORE_WAVES]
    values = np.random.default_rng(beside).standard_normal((count, longest.size)) / k[longest] ** 2
    # Each row is mostly one wave of its own, so that none of the longest is missing by chance.
    lead = np.arange(beside, min(beside + count, longest.size))
    values[lead - beside, lead] = _LEAD / k[longest[lead]] ** 2
    own = (basis.own.start <= longest) & (longest < basis.own.stop)
    vectors = np.zeros((count, len(basis.own_indices)), dtype)
    vectors[:, longest[own] - basis.own.start] = values[:, own]
    return vectors
