"""Compute the all-electron references that data/all_electron.json lacks, with PySCF.

python -m benchmarks.validation.all_electron
"""

from functools import partial

from benchmarks.shared.all_electron import RECORDS, compute, structures
from benchmarks.shared.commands import parser_for


def main() -> None:
    parser_for(__doc__).parse_args()
    for name, atoms in structures():
        print(name, RECORDS.get(name, partial(compute, atoms))["energy"], flush=True)


if __name__ == "__main__":
    main()
