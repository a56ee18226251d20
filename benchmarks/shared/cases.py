"""The cases of the race: read from a JSON list, or built in."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.cluster import Octahedron
from ase.units import Bohr, Hartree


@dataclass(frozen=True)
class Case:
    """One structure and the settings of both codes: energies in Ha, lengths in Å."""

    name: str
    symbols: list[str]
    positions: list[list[float]]
    ecut: float
    smearing: float
    pw_bands: int
    pw_box: list[float]

    def atoms(self) -> Atoms:
        return Atoms(self.symbols, self.positions)


def read_cases(path: Path) -> list[Case]:
    """Read a JSON list of objects whose keys are the fields of `Case`."""
    try:
        return [Case(**entry) for entry in json.loads(path.read_text(encoding="utf-8"))]
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a list of cases ({error}); see race.py --help") from None


def built_in_cases() -> list[Case]:
    """Three molecules and a metal cluster, from ASE's own structures."""
    aluminium = Octahedron("Al", length=3, latticeconstant=4.05)
    return [
        case_around(molecule("H2O"), ecut=100, electrons=8, vacuum=6.0),
        case_around(molecule("C6H6"), ecut=55, electrons=30, vacuum=5.5),
        case_around(molecule("CH3CH2OH"), ecut=100, electrons=20, vacuum=6.0),
        case_around(aluminium, ecut=8, electrons=57, vacuum=6.0, smearing=0.1 / Hartree),
    ]


def case_around(
    atoms: Atoms, ecut: float, electrons: int, vacuum: float, smearing: float = 0
) -> Case:
    """A case whose box leaves `vacuum` bohr on every side of the atoms."""
    return Case(
        name=atoms.get_chemical_formula(),
        symbols=atoms.get_chemical_symbols(),
        positions=atoms.positions.tolist(),
        ecut=ecut,
        smearing=smearing,
        pw_bands=math.ceil(electrons / 2 * (1.25 if smearing else 1)),
        pw_box=(np.ptp(atoms.positions, axis=0) + 2 * vacuum * Bohr).tolist(),
    )


def select_cases(words: list[str]) -> list[Case]:
    """The cases that the command line names: an optional ``.json`` list, then names in it."""
    if words and words[0].lower().endswith(".json"):
        cases, names = read_cases(Path(words[0])), words[1:]
    else:
        cases, names = built_in_cases(), words
    by_name = {case.name: case for case in cases}
    for name in names:
        if name not in by_name:
            raise ValueError(f"no case named {name!r}; choose from {', '.join(by_name)}")
    return [by_name[name] for name in names] or cases
