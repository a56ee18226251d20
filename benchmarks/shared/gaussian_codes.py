"""The seconds that Psi4, PySCF and CP2K take for forces, as whole processes on one core.

Psi4 and PySCF run all-electron with density fitting and their default grids. CP2K has GTH's
potentials in TZV2P-MOLOPT, 400 Ry, the orbital transformation, and 4 Å of vacuum.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.shared.commands import ONE_THREAD
from benchmarks.shared.everyday import Case

_PSI4 = """
memory 8 GB
molecule {{
{atoms}
}}
set basis {basis}
set scf_type df
gradient("{xc}")
"""
_PYSCF = """
from pyscf import dft, gto
molecule = gto.M(atom='''{atoms}''', basis="{basis}", max_memory=8000, verbose=0)
dft.RKS(molecule, xc="{xc}").density_fit().run().nuc_grad_method().kernel()
"""
_CP2K = """
&GLOBAL
  RUN_TYPE ENERGY_FORCE
  PRINT_LEVEL LOW
&END
&FORCE_EVAL
  &DFT
    BASIS_SET_FILE_NAME {data}/BASIS_MOLOPT
    POTENTIAL_FILE_NAME {data}/GTH_POTENTIALS
    &MGRID
      CUTOFF 400
    &END
    &SCF
      MAX_SCF 200
      &OT
        PRECONDITIONER FULL_SINGLE_INVERSE
        MINIMIZER DIIS
      &END
    &END
    &XC
      &XC_FUNCTIONAL PBE
      &END
    &END
  &END
  &SUBSYS
    &CELL
      ABC {sides}
    &END
    &COORD
{atoms}
    &END
    &KIND DEFAULT
      BASIS_SET TZV2P-MOLOPT-GTH
      POTENTIAL GTH-PBE
    &END
  &END
&END
"""
_CP2K_VACUUM = 4.0


def psi4(program: str, case: Case, xc: str, patience: float) -> float:
    text = _PSI4.format(atoms=_lines(case), basis=_basis(xc), xc=xc)
    return _seconds(program, text, patience)


def pyscf(case: Case, xc: str, patience: float) -> float:
    text = _PYSCF.format(atoms=_lines(case), basis=_basis(xc), xc=xc)
    # The OpenBLAS in its wheel takes a slow kernel on Zen processors unless it is told.
    return _seconds(sys.executable, text, patience, OPENBLAS_CORETYPE="Haswell")


def cp2k(program: str, case: Case, xc: str, patience: float) -> float | None:
    """For PBE alone, in a periodic box along the principal axes."""
    if xc != "PBE":
        return None
    offsets = np.subtract(case["positions"], np.mean(case["positions"], axis=0))
    offsets = offsets @ np.linalg.eigh(offsets.T @ offsets)[1]
    sides = " ".join(map(str, np.ptp(offsets, axis=0) + 2 * _CP2K_VACUUM))
    data = Path(program).absolute().parents[1] / "share" / "cp2k" / "data"
    text = _CP2K.format(atoms=_lines(case | {"positions": offsets}), sides=sides, data=data)
    return _seconds(program, text, patience)


def _basis(xc: str) -> str:
    """The functionals with VV10 were fitted with diffuse functions."""
    return "def2-TZVPD" if xc.endswith("-V") else "def2-TZVP"


def _lines(case: Case) -> str:
    atoms = zip(case["symbols"], case["positions"], strict=True)
    return "\n".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in atoms)


def _seconds(program: str, text: str, patience: float, **variables: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.in").write_text(text, "utf-8")
        environment, start = os.environ | ONE_THREAD | variables, time.perf_counter()
        command = [Path(program).absolute(), "job.in"]
        subprocess.check_output(command, cwd=folder, env=environment, timeout=patience)
        return time.perf_counter() - start
