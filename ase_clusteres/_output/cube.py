"""Gaussian cube files, which hold everything in atomic units."""

import os

from ase import Atoms
from ase.io import cube

from ase_clusteres._output.atomic import atomic_write
from ase_clusteres.solver.arrays import Array

UNITS = {
    "density": "electrons/bohr^3",
    "spin_density": "electrons/bohr^3",
    "wave_function": "bohr^-3/2",
    "effective_potential": "hartree",
    "electrostatic_potential": "hartree/e",
}


def write(
    path: str | os.PathLike[str], atoms: Atoms, origin: Array, values: Array, title: str
) -> None:
    """``values`` [i, j, k], in atomic units, on a grid that spans the cell from ``origin`` (Å)."""
    with atomic_write(path) as temporary, temporary.open("w", encoding="ascii") as file:
        # Fortran readers cannot take an exponent of three digits.
        cube.write_cube(file, atoms, values * (abs(values) > 1e-90), origin, title)
        file.write("\n")
