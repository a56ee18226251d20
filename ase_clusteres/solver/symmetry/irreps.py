"""The irreducible representations of any point group, and the harmonics adapted to them."""

from ase_clusteres.solver.symmetry.axial import axial_harmonics, axial_irreps
from ase_clusteres.solver.symmetry.continuous import continuous_harmonics, continuous_irreps
from ase_clusteres.solver.symmetry.group import POLYHEDRAL, PointGroup
from ase_clusteres.solver.symmetry.mirrors import MIRRORS, mirror_harmonics, mirror_irreps
from ase_clusteres.solver.symmetry.polyhedral import polyhedral_harmonics, polyhedral_irreps
from ase_clusteres.solver.symmetry.representation import AdaptedHarmonics, Irrep

__all__ = ["AdaptedHarmonics", "Irrep", "adapted_harmonics", "irreps"]


def irreps(group: PointGroup, lmax: int) -> list[Irrep]:
    """The irreps, the totally symmetric one first.

    A finite group gives all of them, even those without a harmonic up to ``lmax``. An infinite
    group gives those that occur.
    """
    if group.name == MIRRORS:
        return mirror_irreps(group)
    if group.infinite:
        return continuous_irreps(group, lmax)
    return polyhedral_irreps(group) if group.name in POLYHEDRAL else axial_irreps(group)


def adapted_harmonics(group: PointGroup, irrep: Irrep, lmax: int) -> AdaptedHarmonics:
    """The channels of ``irrep`` up to ``lmax``; they are the first of those for any larger lmax."""
    if group.name == MIRRORS or group.turns:
        return mirror_harmonics(group, irrep, lmax)
    if group.infinite:
        return continuous_harmonics(group, irrep, lmax)
    if group.name in POLYHEDRAL:
        return polyhedral_harmonics(group, irrep, lmax)
    return axial_harmonics(group, irrep, lmax)
