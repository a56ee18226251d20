"""Bonds and binding energies of oxides and dimers, with one table of potentials against another.

    python -m benchmarks.validation.diatomics DOJO
        "oncv" against PseudoDojo's PBE files in that folder

Each molecule has a fixed moment, and equal shares in a degenerate level, so both tables find the
same state. It need not be the lowest. The reference is relaxed once, and kept in
data/diatomics.json; the other bond follows from the force there. Lengths in Å, energies in eV.
The last figure leaves out the free atoms' spin energy, which spin_energies.py judges.
"""

from benchmarks.shared.commands import parser_for
from benchmarks.shared.diatomics import (
    BINDING,
    BOND,
    ELEMENTS,
    NOBLE,
    differences,
    molecules,
    reference,
    spin_energy,
)
from benchmarks.shared.tables import header, row


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("dojo", help="the folder of PseudoDojo's PBE table")
    parser.add_argument("symbols", nargs="*", default=ELEMENTS)
    parser.add_argument("--table", default="oncv", help="what to compare with it")
    args = parser.parse_args()
    print(
        *header("molecule", "bond", "binding", "longer by", "stronger by", "from paired atoms", ""),
        sep="\n",
    )
    for pair in (pair for symbol in args.symbols for pair in molecules(symbol)):
        bond = reference(pair, args.dojo)
        longer, stronger = differences(pair, args.table, bond)
        spins = (spin_energy(s, args.table) - spin_energy(s, args.dojo) for s in pair)
        paired = stronger + sum(spins) * (pair[0] not in NOBLE)
        verdict = "" if abs(longer) < BOND and abs(stronger) < BINDING else "differs"
        figures = f"{bond.length:.3f}", f"{bond.binding:.2f}", f"{longer:.4f}", f"{stronger:.3f}"
        print(row("-".join(pair), *figures, f"{paired:.3f}", verdict), flush=True)


if __name__ == "__main__":
    main()
