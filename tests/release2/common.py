"""What ``program.py`` and ``commands.py`` share. It is frozen, as they are."""

from pathlib import Path

import numpy as np
from ase.io.cube import read_cube_data
from release1.program import dimer, levels, middle, properties

DATA = Path(__file__).parent / "data"
SOFT = {"xc": "PBE", "pseudopotentials": "oncv-q1"}
"""For sodium: one electron for each atom, and a very low cutoff."""
DIFFUSE = -1.0
"""In eV. An empty level above this depends on the sphere, which a release may choose anew."""


def disodium(**arrays):
    return dimer("Na2", 3.0, **arrays)


def summary(atoms):
    """The results that depend neither on the sphere nor on the order of close levels."""
    found = levels(atoms.calc)
    held = [np.flatnonzero(occupations > 0.01) for occupations in found["occupations"]]

    def occupied(key):
        return [np.take(values, bands) for values, bands in zip(found[key], held, strict=True)]

    return properties(atoms) | {
        "eigenvalues": occupied("eigenvalues"),
        "occupations": occupied("occupations"),
        "irreps": [np.sort(labels) for labels in occupied("irreps")],
        "homo_lumo": np.minimum(found["homo_lumo"], DIFFUSE),
        **{key: found[key] for key in ("spin_polarized", "electrons", "point_group", "xc")},
    }


def charge_and_spin(atoms):
    return {"charges": atoms.get_charges().sum(), "magmom": atoms.get_magnetic_moment()}


def cube(path, signed=True):
    """An orbital's sign is arbitrary, so it is not ``signed``."""
    values = read_cube_data(path)[0]
    return {"cube": middle(values if signed else abs(values)), "shape": values.shape}


def peak(energies, strength):
    """The area, the mean and the standard deviation of a spectrum."""
    mean = np.average(energies, weights=strength)
    return {
        "range": energies[[0, -1]],
        "strengths": np.trapezoid(strength, energies),
        "excitations": [mean, np.sqrt(np.average((energies - mean) ** 2, weights=strength))],
    }
