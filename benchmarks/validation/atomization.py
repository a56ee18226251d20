"""Atomization energies, spin gaps and bond energies against all-electron PySCF, by functional.

    python -m benchmarks.validation.atomization [--xc r2SCAN ...] [--metals]

Everything is computed from the defaults. The molecules' errors are in meV per atom, and the metals'
in meV. A star marks what took no part in the design of the one-centre term.
"""

from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

from ase_clusteres import ClusterES
from benchmarks.shared import atomization, metals
from benchmarks.shared.atomization import FUNCTIONALS, HELD_OUT, MOLECULES, species
from benchmarks.shared.commands import parser_for
from benchmarks.shared.tables import header, row


@cache
def _offset(name: str, xc: str) -> float:
    """ClusterES's energy of a molecule or an atom of G2, less PySCF's."""
    atoms, unpaired = species(name)
    atoms.calc = ClusterES(xc=xc, multiplicity=unpaired + 1, txt=None)
    return float(atoms.get_potential_energy()) - atomization.all_electron(name, xc)


@cache
def _metal_offset(name: str, xc: str) -> float:
    state = metals.STATES[name]
    calc = ClusterES(xc=xc, charge=state.charge, multiplicity=state.multiplicity, txt=None)
    return float(calc.get_potential_energy(state.atoms)) - metals.all_electron(name, xc)


def atomization_error(name: str, xc: str) -> float:
    """In eV per atom."""
    symbols = species(name)[0].symbols
    return (sum(_offset(symbol, xc) for symbol in symbols) - _offset(name, xc)) / len(symbols)


def reaction_error(reaction: Mapping[str, int], xc: str) -> float:
    """In eV."""
    return sum(count * _metal_offset(name, xc) for name, count in reaction.items())


def _starred(name: str) -> str:
    return name + "*" * (name in HELD_OUT)


def _print(label: str, errors: Iterable[float]) -> None:
    print(row(label, *(f"{1000 * error:.0f}" for error in errors)), flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--xc", nargs="+", default=["PBE0", *FUNCTIONALS])
    parser.add_argument("--metals", action="store_true", help="the 3d metals in place of G2")
    args = parser.parse_args()
    print("\n".join(header("", *map(_starred, args.xc))))
    if args.metals:
        for label, reaction in metals.REACTIONS.items():
            _print(label, (reaction_error(reaction, xc) for xc in args.xc))
        return
    for name in MOLECULES:
        _print(_starred(name), (atomization_error(name, xc) for xc in args.xc))
    for label, names in ("", set(MOLECULES) - HELD_OUT), ("*", HELD_OUT & set(MOLECULES)):
        sizes = abs(np.array([[atomization_error(name, xc) for xc in args.xc] for name in names]))
        _print(f"mean{label}", sizes.mean(axis=0))
        _print(f"largest{label}", sizes.max(axis=0))


if __name__ == "__main__":
    main()
