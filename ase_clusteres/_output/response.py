"""What the log and the warnings say of a response. Energies are in eV."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from ase.units import Bohr, Hartree

from ase_clusteres._output.report import size_text
from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.failures import ResponseKind
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.response.sphere import is_limited_by_field
from ase_clusteres.solver.response.turns import TurnsLeftOut

_SAME_LEVEL = 2e-3
"""The grid parts the partners of a degenerate state by less than this."""
_NANOMETRES = 1239.842
"""A photon's wavelength times its energy."""
_FEWER_ELECTRONS = "potentials with fewer electrons, a looser accuracy, or more machines."
MEMORY_CURES: dict[ResponseKind, str] = {
    "static": f"Take differences of the dipole in a weak field=, or use {_FEWER_ELECTRONS}",
    "dynamic": f"Use {_FEWER_ELECTRONS}",
    "excitations": f"Ask for fewer states, or use {_FEWER_ELECTRONS}",
    "spectrum": f"Ask for a shorter or broader spectrum, or use {_FEWER_ELECTRONS}",
}
CONVERGENCE_CURES: dict[ResponseKind, str] = {
    "static": "Try more smearing, or take differences of the dipole in a weak field=.",
    "dynamic": "Move the photon energy off a resonance.",
    "excitations": "Ask for fewer states, or compute the absorption spectrum instead.",
    "spectrum": "Ask for a shorter or broader spectrum.",
}
INSTABILITY_CURE = (
    "Try symmetry=False, rattled atoms, another multiplicity or other initial moments. If it "
    "persists, the fault is the functional's."
)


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
        case TurnsLeftOut(count):
            yield turns_text(count)


def turns_text(count: int) -> str:
    what = "1 transition only turns" if count == 1 else f"{count} transitions only turn"
    return f"Left out: {what} an open orbital within its level, which is no excitation."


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


def cramped_by_field(found: GroundState, energy: float, consequence: str) -> Iterator[str]:
    if is_limited_by_field(found, energy / Hartree):
        field = np.linalg.norm(found.system.slope) * Hartree / Bohr
        electron = f"an electron that has taken up {energy:.3g} eV" if energy else "the HOMO"
        yield (
            f"{consequence}: the field of {field:.3g} V/Å leaves the response too little room. In "
            f"a larger sphere it would pull {electron} out to the wall. Use a weaker field"
            f"{' or a lower energy' if energy else ''}, or a hybrid, which binds more strongly."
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
        else f"A state with less symmetry lies lower. {INSTABILITY_CURE}"
    )
    kind = "triplet excitation" if triplet else "excitation"
    return f"The ground state is unstable: its lowest {kind} is {size:.2f}i eV or more. {cure}"
