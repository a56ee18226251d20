"""The solver's failures and doubtful results, put into words that name a cure."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from ase.calculators.calculator import CalculationFailed, SCFError
from ase.units import Bohr, Hartree, kB

from ase_clusteres._errors import InputError
from ase_clusteres._input.electrons import misfits, parity_text
from ase_clusteres._input.parameters import UNITS
from ase_clusteres._output import response
from ase_clusteres._output.advice import cheaper_potentials
from ase_clusteres._output.report import estimate_text, size_text
from ase_clusteres.solver import events, failures
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.response.driven import Poles
from ase_clusteres.solver.response.sphere import ionization_threshold
from ase_clusteres.solver.scf.thermal_bands import free_bands

_SCF_CURE = (
    "Try more smearing, a smaller mixer={'beta': ...}, a fixed magmom or a larger maxiter, "
    "and check the structure and the charge."
)
_PARAMETER_TO_RAISE = {"cutoff": "ecut", "angular": "lmax", "azimuthal": "mmax", "radius": "vacuum"}
_MANY_FREE_BANDS = 100
"""An ordinary smearing fills no band above the vacuum, and one of 1 eV in a metal a few tens."""
_NET_FORCE_LENGTH = 0.15 / Bohr
"""The net force that is warned of is ``accuracy`` over this length, times the root of the number
of atoms. A new basis leaves a tenth of that, and one that is about to be moved up to 0.75."""
_LEAST_ACCURACY = 1e-3 / Hartree
"""Below this the net force need not fall further: the SCF and single precision also add to it."""
_NEARLY_WHOLE = 0.05
"""A free moment this near to a whole number is taken for a spin state, and not for smearing."""
_WALL_SHARE = 0.003
"""Of a polarizability. It is the mean error of one that has all the room it needs."""


@contextmanager
def explained() -> Iterator[None]:
    """Raise a failure of the solver as the error that users know."""
    try:
        yield
    except failures.AtomAtWall as failure:
        where = "outside" if failure.distance > failure.radius else "at the wall of"
        raise InputError(
            f"Atom {failure.atom} lies {where} the sphere: it is {failure.distance * Bohr:.2f} Å "
            f"from the centre, and the radius is {failure.radius * Bohr:.2f} Å. Raise radius or "
            "vacuum, or move center."
        ) from None
    except failures.TooLittleMemory as failure:
        resolution = failure.plan.resolution
        if failure.bands:
            raise MemoryError(
                f"The SCF has come to need {failure.bands} bands, which would take about "
                f"{size_text(failure.needed)} of memory for each process, and "
                f"{size_text(failure.available)} is available. Lower smearing, which is in eV, or "
                "spread the job over more machines."
            ) from None
        raise MemoryError(
            f"This job needs about {size_text(failure.needed)} of memory for each process, and "
            f"{size_text(failure.available)} is available. Its sphere has a radius of "
            f"{resolution.radius * Bohr:.4g} Å and lmax is {resolution.lmax}. Check that the "
            "positions are in Å and belong together; else loosen accuracy, use softer "
            "pseudopotentials, or spread the job over more machines."
            + "".join(f" {advice}" for advice in cheaper_potentials(failure.plan))
        ) from None
    except failures.TooHot as failure:
        raise InputError(
            _smearing_text(failure.smearing, failure.bands, ", more than this job can solve for")
        ) from None
    except failures.BasisTooSmall as failure:
        raise InputError(
            f"The basis is too small for {failure.bands:.0f} bands. Raise ecut, nradial or lmax, "
            "or lower nbands; note that ecut is in eV."
        ) from None
    except failures.Breakdown as failure:
        raise SCFError(f"The SCF broke down: {failure.cause}. {_SCF_CURE}") from failure.cause
    except failures.NotConverged as failure:
        settings = failure.settings
        raise SCFError(
            f"The SCF did not converge in maxiter={settings.maxiter} steps. The density's error is "
            f"{failure.density_error:.1e} and the energy's {failure.energy_error * Hartree:.1e} eV "
            f"per atom; they must be under {settings.density_tolerance:.1e} and "
            f"{settings.energy_tolerance * Hartree:.1e}, with the bands converged too. {_SCF_CURE}"
        ) from None
    except failures.ResponseTooLarge as failure:
        raise MemoryError(
            f"This response needs at least {size_text(failure.needed)} of memory for each process, "
            f"and {size_text(failure.available)} is available. "
            + response.MEMORY_CURES[failure.kind]
            + "".join(f" {advice}" for advice in cheaper_potentials(failure.plan))
        ) from None
    except failures.ResponseNotConverged as failure:
        raise CalculationFailed(
            f"The response did not converge in {failure.sweeps} sweeps: its error is still "
            f"{failure.excess:.1f} times the tolerance. {response.CONVERGENCE_CURES[failure.kind]}"
        ) from None
    except failures.Unstable as failure:
        size = failure.size and failure.size * Hartree
        raise CalculationFailed(response.instability(size, failure.triplet)) from None


def polarizability_doubts(found: GroundState, poles: Poles, energy: float) -> Iterator[str]:
    """A warning for each reason not to trust a polarizability at ``energy``, in eV."""
    threshold = ionization_threshold(found) * Hartree
    yield from response.above_threshold("The photon has", energy, threshold)
    if poles.wall_share > _WALL_SHARE:
        loss = f"The wall takes roughly {poles.wall_share:.1%} of the polarizability"
        yield from response.cramped_by_field(found, energy, loss)
    if poles.instability:
        yield (
            "The ground state is unstable: a state with less symmetry lies lower, and its "
            f"polarizability may differ. {response.INSTABILITY_CURE}"
        )


def missed_state(event: events.Event) -> Iterator[str]:
    """A warning if the event shows that a lower state of an open shell may have been missed."""
    match event:
        case events.TrialDropped(missed) if missed:
            yield (
                f"A state with whole occupations lies at least {missed * Hartree:.2g} eV lower, "
                f"but was dropped because its SCF did not converge. {_SCF_CURE}"
            )
        case events.TrialSkipped(plan, memory):
            yield (
                "A degenerate level is partly filled, and whole occupations may have a lower "
                f"energy. To try them in {plan.structure.group.name} would take about "
                f"{size_text(memory)} of memory for each process. Provide that, or pass "
                "open_shell='shared'."
            )


def doubts(found: GroundState) -> Iterator[str]:
    """A warning for each reason not to take a result at face value."""
    request, system = found.plan.request, found.system
    yield from found.term_doubts(UNITS)
    if system.spins == 2 and system.fixed_moment is None:
        moment = abs(found.magnetic_moment())
        if abs(moment - round(moment)) < _NEARLY_WHOLE and misfits(system.electrons, round(moment)):
            yield (
                f"{parity_text(system.electrons)}, but the moment has settled at {moment:.2f}: an "
                f"electron is split between the two spins. Try multiplicity={round(moment) + 2}"
                + (f" or multiplicity={round(moment)}." if round(moment) else ".")
            )
    if found.unbound:
        homo = found.homo_lumo()[0] - system.vacuum_level
        zero = " above the applied potential at the molecule" if system.vacuum_level else ""
        yield (
            f"The HOMO is positive, {homo * Hartree:.2f} eV{zero}: only the wall holds "
            "this electron, so the results depend on the radius. Such anions are unbound in LDA "
            "and GGA."
        )
    elif found.can_escape and found.errors["radius"] > found.plan.share("radius"):
        yield (
            f"The field of {np.linalg.norm(system.slope) * Hartree / Bohr:.3g} V/Å pulls "
            "electrons out of the molecule, and only the wall holds them. There is no ground state "
            "to converge to: a larger sphere draws out more. Use a weaker field; it is in V/Å."
        )
    elif found.error_per_atom > request.accuracy:
        worst = found.worst_error
        name = request.fixes(worst) or _PARAMETER_TO_RAISE.get(worst, "oversampling")
        yield (
            f"{estimate_text(found.error_per_atom)} is above "
            f"accuracy={request.accuracy * Hartree:g}. Raise {name}, or ask for a looser accuracy."
        )


def missed_aim(found: GroundState, aim: float) -> Iterator[str]:
    """A warning if the SCF has met its usual tolerance, but not what a small move calls for."""
    if found.state.density_error > aim:
        yield (
            f"After so small a move the density's error should be under {aim:.1e}, but the SCF "
            f"ended at {found.state.density_error:.1e}, for want of steps or of the memory for "
            "double precision. Differences of these forces, as in vibrations, may be wrong. Take "
            "longer steps, or provide what was lacking."
        )


def force_doubts(found: GroundState, forces: Array) -> Iterator[str]:
    """A warning if the forces fail to add up to the net force from outside."""
    request, outside = found.plan.request, found.outside_forces()[0]
    net = float(np.linalg.norm(forces.sum(axis=0) - outside))
    usual = max(request.accuracy, _LEAST_ACCURACY) / _NET_FORCE_LENGTH * np.sqrt(len(forces))
    if net > usual:
        fixed = request.center or request.fixes("angular") or request.fixes("radius")
        cure = (
            "The atoms may have moved off the centre of a fixed basis: raise lmax and radius, or "
            "leave them and center to accuracy"
            if fixed
            else "Call calc.reset() to centre the basis on the atoms again, or lower accuracy"
        )
        yield (
            f"The forces add up to {net * Hartree / Bohr:.2g} eV/Å"
            f"{' beyond the force from outside' if outside.any() else ''}, though they "
            f"should cancel, so each may be wrong by as much. {cure}. A loose convergence has the "
            "same effect."
        )


def smearing_doubts(plan: Plan) -> Iterator[str]:
    """A warning, ahead of a slow SCF, if the smearing boils electrons off the atoms."""
    system = plan.structure.system
    if (free := free_bands(plan)) > max(_MANY_FREE_BANDS, system.electrons):
        consequence = " above the vacuum level, so the results depend on the radius"
        yield _smearing_text(system.smearing, free, consequence)


def _smearing_text(smearing: float, bands: int, consequence: str) -> str:
    given = smearing * Hartree
    return (
        f"smearing={given:g} is kT in eV, which is {given / kB:,.0f} K. It would put electrons in "
        f"about {float(f'{bands:.2g}'):,.0f} bands{consequence}. If you mean {given:g} K, pass "
        f"smearing={given * kB:.2g}."
    )
