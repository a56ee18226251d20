"""Energies of other codes, and how far ours lie from them."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.units import Hartree


def less_constants(
    molecules: list[Atoms], errors: np.ndarray, fitted: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """What is left of the errors after one constant for each element, from the ``fitted``."""
    counts = [Counter(atoms.symbols) for atoms in molecules]
    matrix = np.array([[count[s] for s in sorted(set().union(*counts))] for count in counts])
    return errors - matrix @ np.linalg.lstsq(matrix[fitted], errors[fitted])[0]


def multiwavelets(path: Path) -> dict[str, tuple[Atoms, float, int]]:
    """The atoms, the energy and the multiplicity of each neutral molecule, by name."""
    known = json.loads(path.read_text("utf-8"))["molecules"]
    return {
        name: (Atoms(m["symbols"], m["positions"]), m["pbe"]["energy"] * Hartree, m["multiplicity"])
        for name, m in sorted(known.items())
        if "pbe" in m and not m["charge"]
    }


def tuning_half(molecules: dict[str, tuple[Atoms, float, int]]) -> list[str]:
    """Every other closed shell."""
    return [name for name, molecule in molecules.items() if molecule[2] == 1][::2]


def report(what: str, errors: dict[str, float]) -> None:
    print(", ".join(f"{name}: {1e3 * error:.0f}" for name, error in errors.items()))
    sizes = 1e3 * np.abs(list(errors.values()))
    worst = list(errors)[sizes.argmax()]
    print(
        f"{sizes.size} {what}: mean {sizes.mean():.1f}, largest {sizes.max():.1f} ({worst})",
        flush=True,
    )
