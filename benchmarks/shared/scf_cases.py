"""Ordinary and hard SCFs, in groups. Most are distorted, and all take the default settings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.build import molecule
from ase.cluster import Icosahedron, Octahedron
from ase.md import VelocityVerlet
from ase.optimize import BFGS

from benchmarks.shared.clusters import alkane, cubic_cluster, octahedron, tetrahedron, water_cluster
from benchmarks.shared.everyday import CASES as EVERYDAY

Sequel = Callable[[Atoms], object]
"""What is done with the calculator after its first SCF."""


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    atoms: Atoms
    parameters: dict[str, Any] = field(default_factory=dict)
    sequel: Sequel | None = None


def _rattled(atoms: Atoms | str, moment: float | None = None, by: float = 0.04) -> Atoms:
    atoms = molecule(atoms) if isinstance(atoms, str) else atoms
    atoms.rattle(by, seed=len(atoms))
    return atoms if moment is None else _magnetic(atoms, [moment] * len(atoms))


def _askew(atoms: Atoms) -> Atoms:
    atoms.rotate(50, (1, 2, 0))
    return atoms


def _magnetic(atoms: Atoms, moments: list[float]) -> Atoms:
    atoms.set_initial_magnetic_moments(moments)
    return atoms


def _chain(symbols: str, bond: float = 0.0, moments: list[float] | None = None) -> Atoms:
    atoms = Atoms(symbols, magmoms=moments)
    atoms.positions[:, 2] = bond * np.arange(len(atoms))
    return atoms


def _triangle(symbol: str, side: float) -> Atoms:
    return Atoms([symbol] * 3, side * np.array([[0, 0, 0], [1, 0, 0], [0.5, 0.866, 0]]))


def _everyday(name: str) -> Atoms:
    return Atoms(EVERYDAY[name]["symbols"], EVERYDAY[name]["positions"])


def _dynamics(atoms: Atoms) -> None:
    widths = np.sqrt(atoms.get_masses() * units.kB * 300)[:, None]
    atoms.set_momenta(widths * np.random.default_rng(0).standard_normal((len(atoms), 3)))
    VelocityVerlet(atoms, units.fs * (0.5 if 1 in atoms.numbers else 5)).run(6)


def _relaxation(atoms: Atoms) -> None:
    BFGS(atoms, logfile=None).run(fmax=0.02, steps=6)


def _displacements(atoms: Atoms) -> None:
    start = atoms.positions.copy()
    for step in 0.01 * np.r_[np.eye(3)[:2], -np.eye(3)[:2]]:
        atoms.positions[0] = start[0] + step
        atoms.get_forces()


def _stretch(atoms: Atoms) -> None:
    for _ in range(5):
        atoms.positions[-1, 2] += 0.2
        atoms.get_forces()


def _turn(atoms: Atoms) -> None:
    for _ in range(3):
        atoms.rotate(5, (1, 2, 3), center="COP")
        atoms.get_forces()


def _hybrid(atoms: Atoms) -> None:
    atoms.calc.set(xc="PBE0")


def _molecules() -> Iterator[tuple[Any, ...]]:
    yield "water", _rattled("H2O"), {"xc": "LDA", "pseudopotentials": "gth"}
    yield "ethanol", _everyday("ethanol")
    yield "aspirin", _everyday("aspirin")
    yield "benzene", molecule("C6H6")
    yield "hexane", _rattled(_askew(alkane(6)))
    yield "four waters", water_cluster(4)
    yield "SO2 in a field", _rattled("SO2"), {"field": (0.2, 0.1, 0)}
    yield "ozone", _rattled("O3"), {"mixer": {"quantity": "potential"}}
    yield "NaCl at 6 Å", _chain("NaCl", 6)
    yield "water, plain mixing", molecule("H2O"), {"mixer": {"beta": 1, "history": 1}}
    yield "SiH4, tight", _rattled("SiH4"), {"convergence": {"density": 1e-7}}


def _metals() -> Iterator[tuple[Any, ...]]:
    soft, warm = {"pseudopotentials": "oncv-q1"}, {"smearing": 0.1}
    yield "Al13", _rattled(Icosahedron("Al", 2, 3.75)), warm
    yield "Al13, cold", _rattled(Icosahedron("Al", 2, 3.75))
    yield "Al55", Icosahedron("Al", 3, 3.9), warm
    yield "Al19, filtered", Octahedron("Al", 3), warm | {"eigensolver": "chebyshev"}
    yield "Na20", _rattled(tetrahedron("Na", 3.6), by=0.1), soft | warm
    yield "Na12 wire", _rattled(_chain("Na12", 3.2)), soft
    yield "Cu13", Icosahedron("Cu", 2, 3.45), warm
    yield "Au6", _rattled(octahedron("Au", 2.8)), warm
    yield "Pt4", _rattled(tetrahedron("Pt", 2.6, 2))
    yield "Mg10, hot", _rattled(tetrahedron("Mg", 3.1, 3)), {"smearing": 0.3}


def _large() -> Iterator[tuple[Any, ...]]:
    warm, cube = {"smearing": 0.1}, cubic_cluster("Al", "fcc", 2, 3.94)
    yield "ibuprofen", _everyday("ibuprofen")
    yield "Cu13, distorted", _everyday("Cu13"), warm
    yield "Au20", _everyday("Au20"), warm
    yield "Al62", _rattled(cube[1:]), warm | {"xc": "LDA", "pseudopotentials": "ec"}
    yield "Al172", cubic_cluster("Al", "fcc", 3, 3.94), {"xc": "LDA", "pseudopotentials": "ec"}
    yield "Ni13, distorted", _rattled(Icosahedron("Ni", 2, 3.35), 1), warm | {"accuracy": 0.05}


def _magnets() -> Iterator[tuple[Any, ...]]:
    rough = {"smearing": 0.1, "accuracy": 0.05}
    yield "Fe2", _chain("Fe2", 2.0, [3, 3])
    yield "Cr2, opposed", _chain("Cr2", 1.68, [4, -4])
    yield "Ni2", _chain("Ni2", 2.1, [1, 1])
    yield "CoH", _chain("CoH", 1.53, [1, 1]), {"accuracy": 0.05}
    yield "FeC", _chain("FeC", 1.6, [1, 1]), {"accuracy": 0.05}
    yield "Co3", _rattled(_triangle("Co", 2.2), 2.3)
    yield "Pd3", _rattled(_triangle("Pd", 2.5), 0.7, by=0.02), {"accuracy": 0.05}
    yield "Fe4", _rattled(tetrahedron("Fe", 2.35, 2), 3.5), rough
    yield "Ni6", _rattled(octahedron("Ni", 2.32), 1.3), rough | {"magmom": 8}
    yield "Ni13", _magnetic(Icosahedron("Ni", 2, 3.35), [1] * 13), rough
    yield "Fe13", _magnetic(Icosahedron("Fe", 2, 3.45), [3] * 13), rough
    yield "Mn4, opposed", _magnetic(tetrahedron("Mn", 2.6, 2), [4, 4, -4, -4]), rough
    yield "Al13, doublet", _magnetic(Icosahedron("Al", 2, 3.75), [1 / 13] * 13)


def _radicals() -> Iterator[tuple[Any, ...]]:
    plain = {"symmetry": False}
    yield "OH", molecule("OH")
    yield "OH in a field", molecule("OH"), {"field": (0.4, 0, 0)}
    yield "NO, no symmetry", molecule("NO"), plain
    yield "O, no symmetry", _chain("O", moments=[2]), plain
    yield "Ti", _chain("Ti", moments=[2])
    yield "Fe, no symmetry", _chain("Fe", moments=[4]), plain
    yield "V", _chain("V"), {"magmom": 3, "accuracy": 0.05}
    yield "La, no symmetry", _chain("La", moments=[1]), plain | {"accuracy": 0.05}
    yield "FeO", _chain("FeO", 1.62, [4, 0])
    yield "ethyl", _rattled("C2H5")
    yield "CH4+", molecule("CH4"), {"charge": 1, "multiplicity": 2}
    yield "two waters, cation", water_cluster(2), {"charge": 1, "multiplicity": 2}
    yield "Al2, no smearing", _chain("Al2", 2.6), {"smearing": 0}
    yield "Al in a field", _chain("Al"), {"field": (0, 0, 0.2)}


def _hybrids() -> Iterator[tuple[Any, ...]]:
    yield "methanol, B3LYP", _rattled("CH3OH"), {"xc": "B3LYP"}
    yield "water, PBE0, GTH", _rattled("H2O"), {"xc": "PBE0", "pseudopotentials": "gth"}
    yield "NO2, PBE0", _rattled("NO2"), {"xc": "PBE0"}
    yield "NO2, HF", _rattled("NO2"), {"xc": "HF", "accuracy": 0.05}
    yield "singlet O2, B3LYP", _chain("O2", 1.208), {"xc": "B3LYP"}
    yield "H2CO, B3LYP, displacements", molecule("H2CO"), {"xc": "B3LYP"}, _displacements
    yield "VH, PBE0", _chain("VH", 1.72), {"xc": "PBE0", "multiplicity": 5}
    yield "Mn, PBE0", _chain("Mn"), {"xc": "PBE0", "multiplicity": 4}
    yield "CoF, PBE0", _chain("CoF", 1.74), {"xc": "PBE0", "multiplicity": 3}
    yield "TiH, PBE then PBE0", _chain("TiH", 1.78), {"multiplicity": 4}, _hybrid


def _meta() -> Iterator[tuple[Any, ...]]:
    meta = {"xc": "r2SCAN"}
    yield "ethanol, r2SCAN", _everyday("ethanol"), meta
    yield "CH3, r2SCAN", _rattled("CH3"), meta
    yield "NH3, r2SCAN, displacements", molecule("NH3"), meta, _displacements
    yield "LiH, TPSS", molecule("LiH"), {"xc": "TPSS"}
    yield "Ag4, r2SCAN", _rattled(tetrahedron("Ag", 2.75, 2)), meta | {"smearing": 0.1}
    yield "TiH, r2SCAN", _chain("TiH", 1.78), meta | {"multiplicity": 4}
    yield "NiH, r2SCAN", _chain("NiH", 1.47), meta | {"multiplicity": 2, "symmetry": False}
    yield "Al6, r2SCAN", _rattled(octahedron("Al", 2.7)), meta | {"smearing": 0.1}


def _warm() -> Iterator[tuple[Any, ...]]:
    yield "methanol, dynamics", _rattled("CH3OH"), {}, _dynamics
    yield "Al6, dynamics", _rattled(octahedron("Al", 2.7)), {"smearing": 0.1}, _dynamics
    yield "water, B3LYP, dynamics", _rattled("H2O"), {"xc": "B3LYP"}, _dynamics
    yield "H2CO, relaxation", _rattled("H2CO", by=0.08), {}, _relaxation
    yield "Fe2, relaxation", _chain("Fe2", 2.2, [3, 3]), {}, _relaxation
    yield "NH3, displacements", molecule("NH3"), {}, _displacements
    yield "OH, displacements", molecule("OH"), {}, _displacements
    yield "H2, stretched", _chain("H2", 1.0, [1, -1]), {"xc": "PBE0"}, _stretch
    yield "HCN, turned", molecule("HCN"), {}, _turn


GROUPS = {
    make.__name__.lstrip("_"): make
    for make in (_molecules, _metals, _large, _magnets, _radicals, _hybrids, _meta, _warm)
}


def cases(groups: list[str]) -> list[Case]:
    return [Case(group, *given) for group in groups for given in GROUPS[group]()]
