"""What to say of a pseudopotential file that fails to describe its own atom."""

import numpy as np
from ase.units import Hartree

from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.pseudo.bundled import FAMILY_FOR_XC
from ase_clusteres.solver.pseudo.model import Pseudopotential, PseudopotentialError
from ase_clusteres.solver.pseudo.soundness import Ghost, WrongDensity, WrongLevel, find_flaw

_LETTERS = "spdf"


def doubt_about(pseudo: Pseudopotential, xc: str) -> str | None:
    """A warning, if there is cause for one. A ghost state ruins every result, so it is an error."""
    cure = f"Fetch the latest version of the file, or use another potential for {pseudo.symbol}."
    try:
        with np.errstate(all="ignore"):
            flaw = find_flaw(pseudo, functional(pseudo.xc if pseudo.xc in FAMILY_FOR_XC else xc))
    except ValueError as error:  # LinAlgError is one.
        raise PseudopotentialError(f"The atom of {pseudo.name} cannot be solved. {cure}") from error
    match flaw:
        case Ghost(l, energy):
            raise PseudopotentialError(
                f"{pseudo.name} has a ghost state: a spurious {_LETTERS[l]} level at "
                f"{energy * Hartree:.4g} eV, into which valence electrons would fall. {cure}"
            )
        case WrongLevel(l, energy, printed):
            return (
                f"{pseudo.name} puts its own atom's {_LETTERS[l]} level at {energy * Hartree:.2f} "
                f"eV, but prints {printed * Hartree:.2f} eV for it, so it may be damaged. {cure}"
            )
        case WrongDensity(electrons):
            return (
                f"{pseudo.name} gives its own atom a density that differs from the one in the file "
                f"by {electrons:.1f} electrons, so it may have a ghost state or be damaged. {cure}"
            )
    return None
