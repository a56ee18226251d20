"""The search that made the table "oncv". It prints the lines of solver/pseudo/oncv/table.txt.

    python -m benchmarks.tuning.tune_oncv light mrchem.json
        H to Cl, but for He and Ne
    python -m benchmarks.tuning.tune_oncv rest DOJO SPMS
        the others, once those are in the table

The light elements are designed as atoms (oncv_design.py) and then fitted to molecules
(oncv_fit.py). Each of the others gets the first design, by rising cost, whose oxide and dimer match
PseudoDojo's (diatomics.py). DOJO and SPMS are the folders of those tables' PBE files.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from ase.calculators.calculator import SCFError

from ase_clusteres._input.pseudopotentials import resolve
from ase_clusteres.solver.pseudo.elements import NUMBERS
from ase_clusteres.solver.pseudo.model import PseudopotentialError
from ase_clusteres.solver.pseudo.oncv.recipe import DEFAULT_CUTOFF, Recipe, find_recipe
from benchmarks.shared import diatomics
from benchmarks.shared.commands import parser_for
from benchmarks.tuning.oncv_design import construction, design, haunted, upf_file, wave_number
from benchmarks.tuning.oncv_fit import fit

# fmt: off
LIGHT = {
    "H": (1, 8.05), "Li": (3, 7.5), "Be": (4, 7.8), "B": (3, 7.6), "C": (4, 8.4), "N": (5, 9.05),
    "O": (6, 9.2), "F": (7, 9.2), "Na": (9, 7.1), "Mg": (10, 7.6), "Al": (3, 5.9), "Si": (4, 6.1),
    "P": (5, 6.7), "S": (6, 7.1), "Cl": (7, 7.4),
}
"""The valence and kmax. H, C, N and O ask for less than PseudoDojo's, the rest for SPMS's."""
SMALL_VALENCES = {
    "Ni": 10, "Zn": 12, "Ga": 3, "Ge": 4, "As": 5, "Se": 6, "Pd": 10, "Cd": 12,
    "In": 3, "Sn": 4, "Sb": 5, "Te": 6, "Ir": 9, "Pt": 10, "Hg": 12, "Pb": 4,
    "Bi": 5, "Po": 6, "Rn": 8,
}
"""These are tried before PseudoDojo's."""
BESIDE = {"Na": (1, 3.5), "K": (1, 4.5), "Cu": (11, 8.8), "Ag": (11, 6.7), "Au": (11, 6.2)}
"""These are offered beside the default. With 11 electrons the coinage metals match the diatomics,
but favour compact isomers by 0.1 to 0.2 eV, whatever their radii, local potential and core."""
# fmt: on
_HARDEST, _RUNG = 9.5, 1.1
"""The highest kmax, and the factor from one try to the next."""
_START = 5.5
"""The first kmax for a valence of s and p alone, and for an element that SPMS lacks."""
_MARGIN = 0.9
"""The share of the allowed differences that a design may use. A small valence may use all."""
_NEAR, _NUDGE = 2, 1
"""The share below which a design has nearly matched, and the Ha by which it is then moved."""
_SMALL_TRIES, _TRIES = 2, 4


def candidates(symbol: str, dojo: str, spms: str) -> Iterator[Recipe]:
    try:
        start = wave_number(resolve(spms, [symbol], "PBE")[symbol]) / DEFAULT_CUTOFF
    except PseudopotentialError:
        start = _START
    tries = [(round(resolve(dojo, [symbol], "PBE")[symbol].valence), start, _TRIES)]
    if symbol == "Lu":
        # Its 4f level is far too compact for any cutoff that the table allows.
        tries = [(11, start, _TRIES)]
    if small := SMALL_VALENCES.get(symbol):
        tries.insert(0, (small, _START if small < 9 else start, _SMALL_TRIES))
    for valence, kmax, count in tries:
        for rung in np.unique(np.minimum(kmax * _RUNG ** np.arange(count), _HARDEST).round(1)):
            if recipe := design(NUMBERS[symbol], valence, float(rung)):
                yield recipe


def misfit(symbol: str, recipe: Recipe, dojo: str) -> tuple[float, float]:
    """The largest difference from PseudoDojo, over what is allowed; and that of the last bond."""
    potentials, shares = {"default": "oncv", symbol: upf_file(recipe)}, []
    print("#", recipe.line(), end="")
    for pair in diatomics.molecules(symbol):
        try:
            found = diatomics.differences(pair, potentials, diatomics.reference(pair, dojo))
        except SCFError:
            found = np.inf, np.inf
        # Our atom's spin energy is fitted to the true one, where PseudoDojo's can be wrong. Any
        # share of that difference is excused, since a molecule keeps some of its atoms' spin.
        ours = (diatomics.spin_energy(s, potentials.get(s, "oncv")) for s in pair)
        spin = sum(ours) - sum(diatomics.spin_energy(s, dojo) for s in pair)
        found = found[0], np.median([0, found[1], found[1] + spin])
        print(f"   {'-'.join(pair)} {found[0]:.4f} Å {found[1]:.3f} eV", end="")
        shares += [abs(found[0]) / diatomics.BOND, abs(found[1]) / diatomics.BINDING]
        if max(shares) > _NEAR:
            break
    print(flush=True)
    return max(shares), found[0]


def softest(symbol: str, dojo: str, spms: str) -> Recipe:
    """The first candidate that matches, or else the nearest.

    A near miss gets a second try, with the local potential raised if its bonds are too short.
    """
    misfits = {}
    for recipe in candidates(symbol, dojo, spms):
        allowed = 1 if recipe.valence == SMALL_VALENCES.get(symbol) else _MARGIN
        misfits[recipe], longer = misfit(symbol, recipe, dojo)
        if allowed < misfits[recipe] < _NEAR and longer < 0:
            recipe = replace(recipe, local_shift=recipe.local_shift + _NUDGE)
            if wave_number(construction(recipe).pseudopotential) < recipe.kmax and not haunted(
                recipe
            ):
                misfits[recipe] = misfit(symbol, recipe, dojo)[0]
        if misfits.get(recipe, np.inf) < allowed:
            break
    return min(misfits, key=misfits.__getitem__)


def main() -> None:
    parser = parser_for(__doc__)
    stages = parser.add_subparsers(dest="stage", required=True)
    light = stages.add_parser("light")
    light.add_argument("mrchem", type=Path)
    light.add_argument("symbols", nargs="*", default=LIGHT, help="the others start from the table")
    rest = stages.add_parser("rest")
    rest.add_argument("dojo")
    rest.add_argument("spms")
    rest.add_argument(
        "symbols", nargs="*", default=[s for s in diatomics.ELEMENTS if s not in LIGHT]
    )
    args = parser.parse_args()
    if args.stage == "light":
        start = {s: find_recipe(NUMBERS[s]) for s in LIGHT if s not in args.symbols}
        start |= {s: design(NUMBERS[s], *LIGHT[s]) for s in args.symbols}
        print(*(f"# {recipe.line()}" for recipe in start.values()), sep="\n", flush=True)
        extra = [design(NUMBERS[s], *choice) for s, choice in BESIDE.items()]
        print(*(recipe.line() for recipe in (*fit(start, args.mrchem).values(), *extra)), sep="\n")
    else:
        for symbol in args.symbols:
            print(softest(symbol, args.dojo, args.spms).line(), flush=True)


if __name__ == "__main__":
    main()
