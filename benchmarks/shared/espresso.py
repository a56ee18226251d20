"""Run Quantum ESPRESSO's ``pw.x`` on a case, on one core, with settings that favour it.

It gets the Γ-point algorithms, a small box, no isolation correction and no disk output. Its
GTH-Padé parameters come from PySCF, so that it does not depend on the table bundled here.
"""

import os
import re
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase.data import atomic_masses, atomic_numbers

from benchmarks.shared.cases import Case
from benchmarks.shared.commands import ONE_THREAD

RYDBERG_PER_HARTREE = 2


@dataclass(frozen=True)
class Result:
    """The wall time of the whole process, the free energy in Ha, and the number of SCF steps."""

    seconds: float
    free_energy: float
    steps: int


def run(case: Case) -> Result:
    """Run ``pw.x`` in a temporary folder."""
    command = [executable(), "-in", "pw.in"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pw.in").write_text(input_text(case))
        for symbol in set(case.symbols):
            Path(folder, f"{symbol}.gth").write_text(gth_text(symbol))
        start = time.perf_counter()
        process = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | ONE_THREAD,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        seconds = time.perf_counter() - start
    return Result(seconds, *parse_output(process.stdout))


def executable() -> str:
    path = shutil.which("pw.x")
    if path is None:
        raise RuntimeError("pw.x not found; install quantum-espresso and libopenblas0-pthread")
    return path


def linked_blas() -> str:
    """The file that ``pw.x`` loads as its BLAS: the reference BLAS would make the race unfair."""
    if shutil.which("ldd") is None:
        return "unknown"
    libraries = subprocess.run(["ldd", executable()], capture_output=True, text=True).stdout
    match = re.search(r"lib(?:blas|openblas|flexiblas|mkl|blis)\S* => (/\S+)", libraries)
    return str(Path(match[1]).resolve()) if match else "unknown"


def input_text(case: Case) -> str:
    """The input file, with the structure in the middle of the box."""
    species = sorted(set(case.symbols))
    positions = np.array(case.positions, dtype=float)
    positions += (case.pw_box - positions.min(axis=0) - positions.max(axis=0)) / 2
    degauss = RYDBERG_PER_HARTREE * case.smearing
    smearing = [f"  occupations='smearing', smearing='fermi-dirac', degauss={degauss}"]
    lines = [
        "&control",
        "  calculation='scf', pseudo_dir='.', outdir='.', disk_io='none'",
        "/",
        "&system",
        f"  ibrav=0, nat={len(positions)}, ntyp={len(species)}, nbnd={case.pw_bands}",
        f"  ecutwfc={RYDBERG_PER_HARTREE * case.ecut}",
        *(smearing if case.smearing else []),
        "/",
        "&electrons",
        f"  conv_thr={2e-7 * len(positions):.6e}, mixing_beta={0.3 if case.smearing else 0.7}",
        "/",
        "ATOMIC_SPECIES",
        *(f"{symbol} {atomic_masses[atomic_numbers[symbol]]} {symbol}.gth" for symbol in species),
        "CELL_PARAMETERS angstrom",
        *(_row(*edge) for edge in np.diag(case.pw_box)),
        "ATOMIC_POSITIONS angstrom",
        *(f"{symbol} {_row(*xyz)}" for symbol, xyz in zip(case.symbols, positions, strict=True)),
        "K_POINTS gamma",
    ]
    return "\n".join(lines) + "\n"


def gth_text(symbol: str) -> str:
    """The element's GTH-Padé potential in ABINIT's ``pspcod 10`` layout, for Perdew-Zunger LDA."""
    from pyscf.gto.basis import load_pseudo

    electrons, rloc, count, coefficients, _, *channels = load_pseudo("gth-pade", symbol)
    # pw.x wants at least one channel.
    channels = channels or [(rloc, 1, [[0.0]])]
    lines = [
        f"GTH-Pade potential of {symbol}",
        f"{atomic_numbers[symbol]} {sum(electrons)} 0  zatom, zion, pspdat",
        f"10 1 {len(channels) - 1} 0 2001 0  pspcod, pspxc, lmax, lloc, mmax, r2well",
        f"{_row(rloc)} {count} {_row(*coefficients)}",
        f"{len(channels)}",
    ]
    for l, (radius, size, h) in enumerate(channels):
        triangle = "\n".join(_row(*h[i][i:]) for i in range(size))
        lines.append(f"{_row(radius)} {size} {triangle}")
        if l > 0:
            # The layout requires a spin-orbit triangle here.
            lines.extend(_row(*np.zeros(size - i)) for i in range(size))
    return "\n".join(lines) + "\n"


def parse_output(text: str) -> tuple[float, int]:
    """The free energy in Ha, which ``pw.x`` calls the total energy, and the SCF steps."""
    energy = re.search(r"^!\s+total energy\s+=\s*(\S+) Ry", text, re.MULTILINE)
    steps = re.search(r"convergence has been achieved in\s+(\d+) iterations", text)
    if energy is None or steps is None:
        ending = "\n".join(text.splitlines()[-20:])
        raise RuntimeError(f"pw.x gave no converged energy. Its output ends:\n{ending}")
    return float(energy[1]) / RYDBERG_PER_HARTREE, int(steps[1])


def _row(*numbers: float) -> str:
    return " ".join(f"{number:.8f}" for number in numbers)
