"""What the SCF leaves in ASE's finite differences from the defaults, against a converged SCF.

    python -m benchmarks.validation.hessians [--xc PBE ...] [molecule ...]

A small molecule is relaxed, and ASE's Infrared then moves its atoms, first to last and last to
first. In aspirin it moves one atom, and the potentials are "oncv". The table has the largest errors
over both orders, and the cost of a displacement over that of a cold start.
"""

import tempfile
import time
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import SCFError
from ase.optimize import BFGS
from ase.vibrations import Infrared, VibrationsData

from ase_clusteres import ClusterES
from benchmarks.shared.commands import parser_for
from benchmarks.shared.everyday import CASES
from benchmarks.shared.tables import header, row

MOLECULES = "H2O", "NH3", "H2CO", "H2O2", "CH3OH", "CH3", "H3O+", "aspirin"
_CONVERGED = 3e-7
"""In electrons, for the whole density."""
_LOWEST = 100
"""In cm⁻¹. Softer modes are translations and rotations."""


class Slopes(NamedTuple):
    hessian: np.ndarray
    dipoles: np.ndarray
    cost: float


def prepared(name: str, xc: str) -> tuple[Atoms, dict[str, Any]]:
    parameters: dict[str, Any] = {"xc": xc, "txt": None}
    if name == "aspirin":
        atoms = Atoms(CASES[name]["symbols"], CASES[name]["positions"])
        return atoms, parameters | {"pseudopotentials": "oncv"}
    if name == "H3O+":
        atoms, parameters["charge"] = Atoms("OH3", molecule("NH3").positions), 1
    else:
        atoms = molecule(name)
    atoms.calc = ClusterES(**parameters)
    BFGS(atoms, logfile=None).run(fmax=0.005, steps=30)
    return atoms, parameters


def slopes(atoms: Atoms, indices: list[int], **parameters: Any) -> Slopes:
    atoms.calc = ClusterES(**parameters)
    times = [time.process_time()]
    atoms.get_forces()
    times.append(time.process_time())
    with tempfile.TemporaryDirectory() as folder:
        infrared = Infrared(atoms, indices=indices, name=folder)
        infrared.run()
        moves = [f"{atom}{axis}" for atom in sorted(indices) for axis in "xyz"]
        pairs = [(infrared.cache[f"{move}-"], infrared.cache[f"{move}+"]) for move in moves]
    hessian, dipoles = (
        np.array([np.ravel(less[key] - more[key]) for less, more in pairs]) / (2 * infrared.delta)
        for key in ("forces", "dipole")
    )
    each = (time.process_time() - times[1]) / (2 * len(moves))
    return Slopes(hessian, dipoles, each / (times[1] - times[0]))


def frequencies(atoms: Atoms, hessian: np.ndarray) -> np.ndarray:
    return VibrationsData.from_2d(atoms, (hessian + hessian.T) / 2).get_frequencies().real


def compared(name: str, xc: str) -> str:
    atoms, parameters = prepared(name, xc)
    every = list(range(len(atoms)))
    orders = [[12]] if name == "aspirin" else [every, every[::-1]]
    found = [slopes(atoms, order, **parameters) for order in orders]
    tight = {"density": _CONVERGED / atoms.calc.get_number_of_electrons()}
    try:
        true = slopes(atoms, orders[0], convergence=tight, **parameters)
    except SCFError:
        return row(name, xc, "the reference does not converge", "", "", "", "")
    hessian = max(abs(each.hessian - true.hessian).max() for each in found)
    dipoles = max(abs(each.dipoles - true.dipoles).max() for each in found)
    cells = ["", ""]
    if orders[0] == every:
        right = frequencies(atoms, true.hessian)
        errors = [(frequencies(atoms, each.hessian) - right)[right > _LOWEST] for each in found]
        cells = [f"{right[right > _LOWEST][0]:.0f}", f"{np.abs(errors).max():.2f}"]
    return row(name, xc, f"{hessian:.4f}", f"{dipoles:.4f}", *cells, f"{found[0].cost:.1f}")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("molecules", nargs="*", help=f"any of {', '.join(MOLECULES)}")
    parser.add_argument("--xc", nargs="+", default=["PBE", "B3LYP", "r2SCAN"])
    args = parser.parse_args()
    errors = "Hessian, eV/Å²", "dipole's slope, e", "lowest mode, cm⁻¹", "any mode, cm⁻¹"
    print("\n".join(header("molecule", "xc", *errors, "cost")))
    for name in args.molecules or MOLECULES:
        for xc in args.xc:
            print(compared(name, xc), flush=True)


if __name__ == "__main__":
    main()
