"""What the log and the warnings say of a response. Energies are in eV."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from ase.units import Bohr

from ase_clusteres._output.report import size_text
from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array

_SAME_LEVEL = 2e-3
"""The grid parts the partners of a degenerate state by less than this."""
_NANOMETRES = 1239.842
"""A photon's wavelength times its energy."""


def event_lines(event: events.Event, elapsed: float) -> Iterator[str]:
    match event:
        case events.ResponsePlanned(plan, memory):
            yield (
                f"Response: in a sphere of {plan.resolution.radius * Bohr:.1f} Å with lmax "
                f"{plan.resolution.lmax}, and at most about {size_text(memory)}."
            )
            yield "field   time/s   vectors   error/tolerance"
        case events.ResponseStepped(part, vectors, excess):
            yield f"{part:>5} {elapsed:8.1f} {vectors:9d} {excess:17.1e}"


def levels(energies: Array, irreps: Sequence[str]) -> list[slice]:
    """The states of each degenerate level."""
    apart = (np.diff(energies) > _SAME_LEVEL) | np.not_equal(irreps[1:], irreps[:-1], dtype=object)
    return [slice(*ends) for ends in pairwise([0, *np.flatnonzero(apart) + 1, len(irreps)])]


def excitation_lines(
    energies: Array, strengths: Array, irreps: Sequence[str], bound: Array
) -> Iterator[str]:
    yield "state   energy/eV   wavelength/nm   strength   irrep"
    for index, (energy, strength) in enumerate(zip(energies, strengths, strict=True)):
        wavelength = f"{_NANOMETRES / energy:.1f}" if energy > _SAME_LEVEL else "-"
        remark = "" if bound[index] else "   not bound"
        line = (
            f"{index + 1:5d} {energy:11.3f} {wavelength:>15} {strength:10.4f}   {irreps[index]:<8}"
        )
        yield (line + remark).rstrip()


def unbound_states(energies: Array, bound: Array, threshold: float) -> Iterator[str]:
    if not bound.all():
        yield (
            f"{np.sum(~bound)} of the states, from {energies[~bound][0]:.2f} eV up, are not bound: "
            f"they lie above the ionization threshold, {threshold:.2f} eV, or only the wall holds "
            "them. Their energies depend on the sphere. A hybrid such as CAM-B3LYP binds more."
        )


def above_threshold(what: str, energy: float, threshold: float) -> Iterator[str]:
    if threshold <= 0:
        yield "The HOMO is not bound, so the response depends on the sphere, and means little."
    elif energy > threshold:
        yield (
            f"{what} {energy:g} eV, above the ionization threshold of {threshold:.2f} eV. There "
            "the wall breaks the continuum into lines, whose places depend on the sphere."
        )


def instability(size: float | None, triplet: bool) -> str:
    if size is None:
        return (
            "The ground state is unstable: complex orbitals would lower its energy. Try another "
            "multiplicity, or a functional with less exact exchange."
        )
    cure = (
        "A state with spin lies lower: try multiplicity=3, or opposite initial moments."
        if triplet
        else "A state with less symmetry lies lower: rattle the atoms, or give other moments."
    )
    kind = "triplet excitation" if triplet else "excitation"
    return f"The ground state is unstable: its lowest {kind} is {size:.2f}i eV or more. {cure}"
