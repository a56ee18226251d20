"""The exported UPF files in Quantum ESPRESSO's ``pw.x``, against "oncv" at the same cutoff.

    python -m benchmarks.validation.exported

``pw.x`` gets several Å of vacuum on each side, and Martyna and Tuckerman's isolation, which
needs a box twice as wide as the density. Argon is run with every functional that can be exported.
"""

import os
import subprocess
import tempfile
from pathlib import Path

from ase import Atoms
from ase.build import molecule
from ase.io import write
from ase.units import Hartree, Rydberg

from ase_clusteres import ClusterES
from ase_clusteres._cli.main import main as clusteres
from ase_clusteres._output.upf import ESPRESSO_NAMES
from benchmarks.shared.commands import ONE_THREAD, parser_for
from benchmarks.shared.espresso import executable, parse_output

CASES = {
    "H2CO": (molecule("H2CO"), 40 * Hartree, 4.5, "PBE"),
    "Au2": (Atoms("Au2", [[0, 0, 0], [0, 0, 2.5]]), 20 * Hartree, 7.0, "PBE"),
    **{f"Ar with {xc}": (Atoms("Ar"), 25 * Hartree, 5.0, xc) for xc in ESPRESSO_NAMES},
}


def espresso_energy(atoms: Atoms, ecut: float, vacuum: float, xc: str) -> float:
    boxed = atoms.copy()
    boxed.center(vacuum=vacuum)
    settings = {
        "control": {"pseudo_dir": ".", "outdir": ".", "disk_io": "none"},
        "system": {"ecutwfc": ecut / Rydberg, "assume_isolated": "mt"},
        "electrons": {"conv_thr": 1e-7},
    }
    files = {symbol: f"{symbol}.upf" for symbol in atoms.symbols}
    with tempfile.TemporaryDirectory() as folder:
        for symbol, name in files.items():
            clusteres(["pseudo", symbol, "--xc", xc, "-o", str(Path(folder, name))])
        write(Path(folder, "pw.pwi"), boxed, input_data=settings, pseudopotentials=files)
        command, environment = [executable(), "-in", "pw.pwi"], os.environ | ONE_THREAD
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return parse_output(done.stdout)[0] * Hartree


def main() -> None:
    parser_for(__doc__).parse_args()
    for name, (atoms, ecut, vacuum, xc) in CASES.items():
        theirs = espresso_energy(atoms, ecut, vacuum, xc)
        atoms.calc = ClusterES(xc=xc, pseudopotentials="oncv", ecut=ecut, accuracy=0.004, txt=None)
        difference = 1e3 * (atoms.get_potential_energy() - theirs) / len(atoms)
        print(f"{name}: pw.x gives {theirs:.4f} eV, and we {difference:.2f} meV per atom more\n")


if __name__ == "__main__":
    main()
