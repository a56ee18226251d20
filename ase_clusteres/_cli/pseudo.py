"""``clusteres pseudo``: a potential of the table "oncv", its tests, and its UPF file."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from ase.units import Hartree

from ase_clusteres._errors import InputError
from ase_clusteres._input.parameters import DEFAULTS, checked
from ase_clusteres._output.upf import write_upf
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.planning.plan import wave_number
from ase_clusteres.solver.pseudo.atom import isolated_atom
from ase_clusteres.solver.pseudo.elements import NUMBERS, Subshell
from ase_clusteres.solver.pseudo.oncv import checks
from ase_clusteres.solver.pseudo.oncv.generator import GHOST_FREE, Construction, construct
from ase_clusteres.solver.pseudo.oncv.recipe import find_recipe, recipes

_ACCURACIES = (0.05, 0.01, 0.002)
_LETTERS = "spdfg"


def run(arguments: Namespace) -> None:
    number = NUMBERS.get(arguments.symbol.capitalize())
    if number is None:
        raise InputError(f"{arguments.symbol!r} is not an element. Give a symbol, such as Au.")
    xc = checked(DEFAULTS, {"xc": arguments.xc})["xc"]
    made = construct(find_recipe(number, arguments.valence), functional(xc).base)
    if arguments.output:
        write_upf(made, Path(arguments.output))
    print(*_description(made), *_tests(made), sep="\n")
    if arguments.output:
        print(f"Saved as {arguments.output}")


def _description(made: Construction) -> Iterator[str]:
    recipe, pseudo, xc = made.recipe, made.pseudopotential, made.atom.functional
    valence = _configuration({s: made.atom.occupations[s] for s in recipe.subshells[1]})
    yield f"{pseudo.symbol}: {pseudo.name} for {xc.name}, scalar-relativistic"
    yield f"  valence       {recipe.valence} electrons: {valence}"
    if others := [f"oncv-q{q}" for q in recipes()[recipe.number] if q != recipe.valence]:
        yield f"  also offered  {', '.join(others)}"
    radii = (f"{_LETTERS[l]} {channel.radius:.2f}" for l, channel in enumerate(recipe.channels))
    yield f"  radii         {', '.join(radii)}, local {recipe.local_radius:.2f} bohr"
    yield f"  model core    {'yes' if pseudo.core else 'none'}"
    for accuracy in _ACCURACIES:
        ecut = wave_number(isolated_atom(pseudo, xc), accuracy / Hartree) ** 2 / 2
        yield f"  cutoff        {ecut * Hartree:4.0f} eV, {ecut:4.1f} Ha, for accuracy={accuracy:g}"


def _tests(made: Construction) -> Iterator[str]:
    tested = made.recipe, made.atom, made.pseudopotential
    yield "Levels: the all-electron atom's in eV, and the error in meV"
    for (n, l), (true, found) in checks.levels(*tested).items():
        yield _comparison(f"{n}{_LETTERS[l]}", true, found)
    yield "Other configurations: their energy in eV, and the error in meV"
    for occupations, true, found in checks.excitations(*tested):
        yield _comparison(_configuration(occupations), true, found)
    low, high = made.bonding[[0, -1]] * Hartree
    yield f"Logarithmic derivatives from {low:.0f} to {high:.0f} eV: the largest error in radians"
    for l in range(len(made.waves) + 1):
        yield f"  {_LETTERS[l]:<24}{np.abs(made.phase_errors(l, made.bonding)).max():10.4f}"
    yield f"No ghost state below {GHOST_FREE * Hartree:.0f} eV"


def _comparison(name: str, true: float, found: float) -> str:
    return f"  {name:<24}{true * Hartree:10.4f}{1e3 * (found - true) * Hartree:z10.2f}"


def _configuration(occupations: Mapping[Subshell, float]) -> str:
    return " ".join(f"{n}{_LETTERS[l]}{count:g}" for (n, l), count in occupations.items())
