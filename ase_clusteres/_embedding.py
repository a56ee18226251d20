"""ASE's protocol for QM/MM, by which ``EIQMMM`` moves point charges and gets their forces."""

import numpy as np
from ase.units import Bohr, Hartree
from numpy.typing import ArrayLike

from ase_clusteres._errors import InputError
from ase_clusteres._protocol import CachingCalculator, engine_of, ground_state_of
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.terms.point_charges import FixedCharges

_PARAMETER = "point_charges"
_UNPLACED = "The embedded charges have no positions yet: call set_positions on what embed returned."


class Embedding:
    """Point charges around a calculator's atoms. It keeps them in the calculator's parameters."""

    def __init__(self, calc: CachingCalculator, charges: ArrayLike) -> None:
        self._calc = calc
        self._charges = _numbers(charges, (None,), "charges must be a list of finite numbers")
        calc.set(point_charges=None)
        calc.results, engine_of(calc).solved = {}, None
        engine_of(calc).awaited[_PARAMETER] = _UNPLACED

    def set_positions(self, positions: ArrayLike) -> None:
        """Move the charges to ``positions`` (charges, 3), in Å."""
        count = self._charges.size
        wanted = f"positions must be {count} rows of 3 finite numbers, one for each charge"
        rows = np.column_stack([_numbers(positions, (count, 3), wanted), self._charges])
        self._calc.set(point_charges=rows)

    def get_forces(self, calc: CachingCalculator) -> Array:
        """The forces that the atoms of ``calc`` exert on the charges, (charges, 3) in eV/Å."""
        calc.get_property("forces")
        if [row[3] for row in calc.parameters[_PARAMETER] or ()] != self._charges.tolist():
            raise InputError(
                "This calculator holds other point charges. Pass the one whose embed returned "
                "this object, and call set_positions again if you have set point_charges since."
            )
        if not self._charges.size:
            return np.empty((0, 3))
        return ground_state_of(calc).forces_on_points(FixedCharges) * (Hartree / Bohr)


def _numbers(values: ArrayLike, shape: tuple[int | None, ...], wanted: str) -> Array:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}.") from None
    fits = array.ndim == len(shape) and shape in (array.shape, (None,))
    if not fits or not np.isfinite(array).all():
        raise InputError(f"{wanted}{'' if fits else f', not of the shape {array.shape}'}.")
    return array
