"""The light elements' recipes, fitted to all-electron molecules.

Their bonds are so short that a neighbour reaches into the core, which no test on one atom can see.
The local potential and the model core are therefore moved until forces and energies are right, by
damped Gauss-Newton steps. The radii, and so the cutoffs, stay as they are.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.units import Hartree
from scipy.optimize import lsq_linear

from ase_clusteres.solver.pseudo.elements import SYMBOLS
from ase_clusteres.solver.pseudo.oncv.all_electron import neutral_atom
from ase_clusteres.solver.pseudo.oncv.radial import MESH
from ase_clusteres.solver.pseudo.oncv.recipe import Recipe
from benchmarks.shared.all_electron import UNPAIRED, references
from benchmarks.shared.comparisons import less_constants, multiwavelets, tuning_half
from benchmarks.shared.solving import with_table
from benchmarks.tuning.oncv_design import PBE, construction, response_errors, upf_file

Table = dict[str, Recipe]

_FORCE, _ENERGY, _ATOMIZATION, _RESPONSE = 0.033, 0.012, 0.03, 0.0075
"""What counts as a unit of error: in eV/Å; in eV for a molecule, after a constant for each element;
for each atom, without those constants; and for the isolated atom's response."""
_FREE_ATOM, _FREE = 0.015, ("C", "N", "O", "F")
"""The same for these atoms in their lowest state. For chlorine the basis is not good enough."""
_UNITS = {"local_shift": 0.5, "core_peak": 0.3, "core_width": 0.03}
"""The steps of the derivatives."""
_LEAST = {"local_shift": -8, "core_peak": 0.3, "core_width": 0.35}
"""A core that is narrower, or more hollow, needs a much finer grid."""
_DAMPING, _REACH, _STEPS = 0.35, 5, 3
"""The first two are in those steps."""


def fit(start: Table, mrchem: Path) -> Table:
    """Derivatives are taken once, and corrected by Broyden's rule."""
    errors = _Errors(mrchem)
    knobs = [(symbol, name) for symbol, recipe in start.items() for name in _knobs(recipe)]

    def table(x: np.ndarray) -> Table:
        moved = dict(start)
        for (symbol, name), steps in zip(knobs, x, strict=True):
            moved[symbol] = _moved(moved[symbol], name, steps)
        return moved

    x, residual = np.zeros(len(knobs)), errors(start)
    jacobian = np.array([errors(table(unit)) - residual for unit in np.eye(x.size)]).T
    lowest = [_lowest(start[symbol], name) for symbol, name in knobs]
    best = np.inf, start
    for _ in range(_STEPS):
        matrix = np.vstack([jacobian, _DAMPING * np.eye(x.size)])
        target = np.r_[jacobian @ x - residual, 0 * x]
        step = lsq_linear(matrix, target, (lowest, _REACH)).x - x
        x, last, residual = x + step, residual, errors(table(x + step))
        jacobian += np.outer(residual - last - jacobian @ step, step) / (step @ step)
        print(f"misfit {np.linalg.norm(last):.1f} -> {np.linalg.norm(residual):.1f}", flush=True)
        print(*(f"# {recipe.line()}" for recipe in table(x).values()), sep="\n", flush=True)
        best = min(best, (np.linalg.norm(residual), table(x)), key=lambda pair: pair[0])
    return best[1]


def _knobs(recipe: Recipe) -> list[str]:
    """The local potential does little where d waves have projectors, or bonds are long."""
    if recipe.number in range(5, 10):
        return list(_UNITS)
    if recipe.number > 12:
        return ["core_peak", "core_width"]
    return ["local_shift"] * (recipe.number in (1, 4, 12))


def _lowest(recipe: Recipe, name: str) -> float:
    """In steps."""
    return float(np.clip((_LEAST[name] - getattr(recipe, name)) / _UNITS[name], -_REACH, 0))


def _moved(recipe: Recipe, name: str, steps: float) -> Recipe:
    moved = replace(recipe, **{name: getattr(recipe, name) + steps * _UNITS[name]})
    return Recipe.from_line(moved.line())


class _Errors:
    """From a table to its errors, in their units. A molecule is computed once for its recipes."""

    def __init__(self, mrchem: Path) -> None:
        molecules = multiwavelets(mrchem)
        self._energies = [molecules[name][:2] for name in tuning_half(molecules)]
        self._forces = list(references("squeezed").values())
        self._known: dict[tuple, np.ndarray] = {}

    def __call__(self, table: Table) -> np.ndarray:
        forces = [
            (self._result(atoms, table, "forces") - true).ravel() / np.sqrt(len(atoms))
            for atoms, _, true in self._forces
        ]
        molecules = [atoms for atoms, _ in self._energies]
        energies = np.array(
            [
                self._result(atoms, table, "energy")
                - true
                - sum(_offset(table[s]) for s in atoms.symbols)
                for atoms, true in self._energies
            ]
        )
        return np.r_[
            np.concatenate(forces) / _FORCE,
            less_constants(molecules, energies) / _ENERGY,
            energies / [len(atoms) for atoms in molecules] / _ATOMIZATION,
            np.concatenate([_response(recipe) for recipe in table.values()]) / _RESPONSE,
            np.array([_free_atom(table[symbol]) for symbol in _FREE]) / _FREE_ATOM,
        ]

    def _result(self, atoms: Atoms, table: Table, name: str) -> np.ndarray:
        files = {symbol: upf_file(table[symbol]) for symbol in atoms.symbols}
        key = (id(atoms), *files.values())
        if key not in self._known:
            atoms = with_table(atoms, files)
            self._known[key] = atoms.calc.get_property(name, atoms)
        return self._known[key]


@cache
def _offset(recipe: Recipe) -> float:
    """The spherical pseudo-atom's energy less that of the true atom, without relativity."""
    pseudo = with_table(Atoms(SYMBOLS[recipe.number]), upf_file(recipe), spinpol=False)
    true = neutral_atom(recipe.number, PBE, relativistic=False).energy * Hartree
    return pseudo.get_potential_energy() - true


@cache
def _free_atom(recipe: Recipe) -> float:
    """The error in the energy of the lowest state, above that of the spherical atom."""
    symbol = SYMBOLS[recipe.number]
    atom, true, _ = references("free")[symbol]
    found = with_table(atom, upf_file(recipe), magmom=UNPAIRED[symbol]).get_potential_energy()
    return found - true - _offset(recipe)


@cache
def _response(recipe: Recipe) -> np.ndarray:
    made = construction(recipe)
    return response_errors(made)(made.core(MESH.r)) * Hartree
