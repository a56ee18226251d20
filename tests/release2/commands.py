"""The part of ``program.py`` that uses the command line. It is frozen too."""

import bz2
import lzma
import os
import re
import shutil
from pathlib import Path
from unittest.mock import patch

import ase.io
import numpy as np
from ase import Atoms
from matplotlib import pyplot
from release1.program import SPACING, clusteres, solved, structure

from ase_clusteres import ClusterES

from .common import DATA, charge_and_spin, cube, disodium, peak, summary


def names_of_files():
    """As a dict, since a later release may write more files."""
    return {path.name: True for path in sorted(Path().iterdir())}


def statuses(lines):
    return {name: clusteres(line)[0] for name, line in lines.items()}


def info_command():
    """It names the extras, and looks for ScaLAPACK where the environment says."""
    with patch.dict(os.environ, CLUSTERES_SCALAPACK="./missing.so"):
        status, output = clusteres("info")
    words = "ScaLAPACK", "missing.so", "libxc", "dispersion"
    return {"status": status} | {word: word in output for word in words}


def run_command():
    disodium(info={"charge": 1, "multiplicity": 2}).write("Na2.xyz")
    shutil.copy(DATA / "halfway.ces", "halfway.ces")
    lines = {
        "single point": "run Na2.xyz --parameters pseudopotentials=ec --output point.ces",
        "another run": "run Na2.xyz -p pseudopotentials=ec,charge=0,mult=1 -o point.ces",
        "stopped": "run Na2.xyz -p pseudopotentials=ec --fmax 0.002 --steps 1",
        "repeated": "run Na2.xyz -p pseudopotentials=ec -f 0.002",
        "from a result": "run point.ces -p nbands=4 -o bands.ces",
        "from a checkpoint": "run halfway.ces -p maxiter=200",
    }
    seen, relaxed = {"status": statuses(lines)}, ase.io.read("Na2-relaxed.xyz")
    return seen | {
        "files": names_of_files(),
        "results": {
            name: {"energy": ase.io.read(name).get_potential_energy()}
            for name in ("point.ces", "point.old.ces", "Na2.ces", "Na2.traj", "halfway.ces")
        },
        "bands": ClusterES("bands.ces").get_number_of_bands(),
        "marked": "clusteres_run" in ase.io.read("Na2.ces").info,
        "first_step": ase.io.read("Na2.traj", 0).positions,
        "relaxed_info": {key: relaxed.info[key] for key in ("charge", "multiplicity")},
        "relaxed": {"forces": ase.io.read("Na2.ces").get_forces()},
    }


def picture_commands():
    shutil.copy(DATA / "open-shell.ces", "a.ces")
    coarse = f"--spacing {SPACING}"
    lines = {
        "density": f"cube a.ces {coarse}",
        "named band": f"cube a.ces --band LUMO {coarse}",
        "band": f"cube a.ces wave_function --band 0 --spin 1 {coarse}",
        "spin": f"cube a.ces spin_density {coarse} -o spin.cube",
        "electrostatic": f"cube a.ces electrostatic_potential {coarse} --output hartree.cube",
        "effective": f"cube a.ces effective_potential --spin 0 {coarse}",
        "dos": "plot a.ces dos --width 0.3 --window -9 0",
        "orbital": "plot a.ces --band homo --spin 1 --plane xz",
    }
    seen = {"status": statuses(lines), "files": names_of_files()}
    pyplot.close("all")
    orbitals = "a-lumo.cube", "a-band0-down.cube"
    return seen | {
        path.name: cube(path, path.name not in orbitals) for path in Path().glob("*.cube")
    }


def spectrum_command():
    Atoms("Mg").write("Mg.xyz")
    solved(Atoms("Mg"), pseudopotentials="ec").calc.write("Mg.ces")
    lines = {
        "Mg-spectrum": "spectrum Mg.xyz -n 1 --emax 5 --width 0.2 -p pseudopotentials=ec",
        "triplets": "spectrum Mg.ces --count 1 --triplet --emax 5 --output triplets.svg",
        "none": "spectrum Mg.ces -n 0 --emax 5 --parameters maxiter=90 -o none.svg",
    }
    seen = {}
    for name, line in lines.items():
        status, output = clusteres(line)
        table = np.genfromtxt(f"{name}.csv", delimiter=",", names=True)
        seen[name] = {
            "status": status,
            "excitations": [float(x) for x in re.findall(r"(?m)^ *1 +(\d+\.\d+) ", output)],
            "table": peak(table["energy_eV"], table["strength_per_eV"]),
        }
    pyplot.close("all")
    return seen | {"files": names_of_files()}


def pseudo_command():
    lines = {
        "default": "pseudo H -o H.upf",
        "chosen": "pseudo na --xc LDA --valence 1 --output Na.upf",
    }
    seen = {"status": statuses(lines)}
    for symbol, xc in ("H", "PBE"), ("Na", "LDA"):
        atom = solved(Atoms(symbol), xc=xc, pseudopotentials={symbol: f"{symbol}.upf"}, magmom=1)
        seen[symbol] = summary(atom)
    return seen


GAUSSIAN_OUTPUT = """\
 Entering Gaussian System, Link 0=g16
 Charge =  1 Multiplicity = 2
                          Input orientation:
 ---------------------------------------------------------------------
 Center     Atomic      Atomic             Coordinates (Angstroms)
 Number     Number       Type             X           Y           Z
 ---------------------------------------------------------------------
      1         11           0        0.000000    0.000000    0.000000
      2         11           0        0.000000    0.000000    3.400000
 ---------------------------------------------------------------------
"""
MOL = """\
ion
  program           3D

  2  0  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 Na  0  0  0  0  0  0  0  0  0  0  0  0
    0.0000    0.0000    3.4000 Na  0  0  0  0  0  0  0  0  0  0  0  0
M  CHG  1   1   1
M  RAD  1   2   2
M  ISO  1   1  22
M  END
"""
MOL_V3000 = """\
triplet
  program           3D

  0  0  0     0  0            999 V3000
M  V30 BEGIN CTAB
M  V30 COUNTS 2 0 0 0 0
M  V30 BEGIN ATOM
M  V30 1 Na 0 0 0 0 RAD=2
M  V30 2 Na 0 0 3.6 0 RAD=2 MASS=24
M  V30 END ATOM
M  V30 END CTAB
M  END
"""
DRAWING = """\
methanol
  program           2D

  2  1  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 C   0  0  0  0  0  0  0  0  0  0  0  0
    1.4000    0.0000    0.0000 O   0  0  0  0  0  0  0  0  0  0  0  0
  1  2  1  0
M  END
"""
PDB = """\
CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1
HETATM    1  D1  UNL     1       0.000   0.000   0.000  1.00  0.00           D1+
HETATM    2  H2  UNL     1       0.000   0.000   1.000  1.00  0.00           H
END
"""
XYZ = "2\ncharge=1 multiplicity=2\n11 0 0 0\nna2\t0 0 3.4\n"
STRUCTURES = {
    "labels.xyz": XYZ,
    "isotopes.xyz": "2\n\nD 0 0 0\nT 0 0 0.8\n",
    "packed.xyz.bz2": bz2.compress(XYZ.encode()),
    "packed.xyz.xz": lzma.compress(XYZ.encode()),
    "bohr.gjf": "# HF units=au\n\ntitle\n\n1 2\nNa(Iso=22) -1 0 0 0\nNa 0 0 0 6.4\n\n",
    "z-matrix.com": "# B3LYP\n\ntitle\n\n0 3\nNa\nNa 1 r\n\nr=3.6\n\n",
    "gaussian.log": GAUSSIAN_OUTPUT,
    "ion.mol": MOL,
    "two.sdf": f"{MOL_V3000}$$$$\n{MOL}$$$$\n",
    "ion.pdb": PDB,
    "coord": "$coord\n0 0 0 na f\n0 0 6.4 na\n$eht charge=1 unpaired=1\n$end\n",
    "xtb.coord": "$coord angs\n0 0 0 na\n0 0 3.6 na\n$chrg 0\n$spin 2\n$end\n",
}


def structure_files():
    """What the command takes from each file, as the result of a rough calculation shows."""
    seen = {}
    for number, (name, content) in enumerate(STRUCTURES.items()):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        rough = "accuracy=0.3,pseudopotentials={Na:ec}"
        status = clusteres(f"run {name} -p {rough} -o {number}.ces")[0]
        atoms = ase.io.read(f"{number}.ces")
        seen[name] = charge_and_spin(atoms) | {
            "status": status,
            "numbers": atoms.numbers,
            "structure": {"positions": atoms.positions, "masses": atoms.get_masses()},
            **{key: structure(atoms)[key] for key in ("cell", "pbc", "constraints")},
        }
    Path("drawing.mol").write_text(DRAWING)
    return seen | {"drawing": clusteres("plan drawing.mol")[0]}
