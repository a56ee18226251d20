"""The solver's failures and doubtful results, put into words that name a cure."""

from collections.abc import Iterator
from contextlib import contextmanager

from ase.calculators.calculator import SCFError
from ase.units import Bohr, Hartree

from ase_clusteres._errors import InputError
from ase_clusteres._input.electrons import misfits, parity_text
from ase_clusteres._output.report import estimate_text, size_text
from ase_clusteres.solver import failures
from ase_clusteres.solver.ground_state import GroundState

_SCF_CURE = (
    "Try more smearing, a smaller mixer={'beta': ...}, a fixed magmom or a larger maxiter, "
    "and check the structure and the charge."
)
_PARAMETER_TO_RAISE = {"cutoff": "ecut", "angular": "lmax", "radius": "vacuum"}
_NEARLY_WHOLE = 0.05
"""A free moment this near to a whole number is taken for a spin state, and not for smearing."""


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
        raise MemoryError(
            f"This job needs about {size_text(failure.needed)} of memory for each process, and "
            f"{size_text(failure.available)} is available. Its sphere has a radius of "
            f"{resolution.radius * Bohr:.4g} Å and lmax is {resolution.lmax}. Check that the "
            "positions are in Å and belong together; else loosen accuracy, use softer "
            "pseudopotentials, or spread the job over more machines."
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


def doubts(found: GroundState) -> Iterator[str]:
    """A warning for each reason not to take a result at face value."""
    request, system = found.plan.request, found.system
    if system.spins == 2 and system.fixed_moment is None:
        moment = abs(found.magnetic_moment())
        if abs(moment - round(moment)) < _NEARLY_WHOLE and misfits(system.electrons, round(moment)):
            yield (
                f"{parity_text(system.electrons)}, but the moment has settled at {moment:.2f}: an "
                f"electron is split between the two spins. Try multiplicity={round(moment) + 2}"
                + (f" or multiplicity={round(moment)}." if round(moment) else ".")
            )
    if found.unbound:
        yield (
            f"The HOMO is positive, {found.homo_lumo()[0] * Hartree:.2f} eV: only the wall holds "
            "this electron, so the results depend on the radius. Such anions are unbound in LDA "
            "and GGA."
        )
    elif found.error_per_atom > request.accuracy:
        worst = found.worst_error
        name = request.fixes(worst) or _PARAMETER_TO_RAISE.get(worst, "oversampling")
        yield (
            f"{estimate_text(found.error_per_atom)} is above "
            f"accuracy={request.accuracy * Hartree:g}. Raise {name}, or ask for a looser accuracy."
        )
