"""The CPU seconds that GPAW's propagation would take for a spectrum. Its interpreter runs this.

The settings are those of GPAW's manual, with the least vacuum that it calls reasonable. A hundred
steps are timed and scaled up. It is charged only for the kicks that symmetry makes distinct.
"""

import contextlib
import json
import sys
import tempfile
import time

import numpy as np
from ase import Atoms
from gpaw import GPAW
from gpaw.lcaotddft import LCAOTDDFT
from gpaw.tddft import TDDFT

SPACING, VACUUM = 0.3, 6.0
ATTOSECONDS, STEPS, TIMED = 8.0, 2500, 100


def main() -> None:
    job = json.load(sys.stdin)
    atoms, lcao = Atoms(job["symbols"], job["positions"]), job["mode"] == "lcao"
    inertia = atoms.get_moments_of_inertia()
    kicks = 1 + np.sum(np.diff(inertia) > 1e-3 * inertia[-1])
    atoms.center(vacuum=VACUUM)
    start = time.process_time()
    atoms.calc = GPAW(
        mode=job["mode"],
        basis="dzp",
        xc="PBE",
        h=SPACING,
        setups={"Na": "1"},
        nbands=0,
        symmetry={"point_group": False},
        txt=None,
    )
    atoms.get_potential_energy()
    atoms.calc.write("ground.gpw", mode="all")
    propagator = (LCAOTDDFT if lcao else TDDFT)("ground.gpw", txt=None)
    propagator.absorption_kick([1e-3, 0, 0])
    ready = time.process_time()
    propagator.propagate(ATTOSECONDS, TIMED)
    print(ready - start + (time.process_time() - ready) * kicks * STEPS / TIMED)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
