"""Results of two other codes. Positions are in Å, and all other numbers in Hartree atomic units.

``PYSCF`` comes from PySCF 2.15.1 with GTH potentials, 120 x 590 grid points on each atom, and a
basis of uncontracted, even-tempered Gaussians that reaches g functions. Each energy lies above its
complete-basis limit, by up to about 5e-5 Ha. ``occupied`` has the filled levels of each spin, and
``dipole`` is taken about the origin.

``ESPRESSO`` comes from ``pw.x`` of Quantum ESPRESSO 6.7 at the cutoff ``ecut``, in a cube of side
``box`` with the Martyna-Tuckerman correction. Its energies are good to about 1 meV per atom, for
that cutoff. Its pseudopotential files are looked for under ``PSEUDO_FILES``.

In both, the total moment is fixed at ``unpaired``.
"""

import os
from pathlib import Path

from ase import Atoms
from ase.units import Hartree

PSEUDO_FILES = Path(os.environ.get("CLUSTERES_DATA", "no such folder"), "pseudo")

PYSCF = [
    {
        "name": "CO",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 0,
        "energy": -21.66591856,
        "dipole": [0.0, 0.0, 0.09419301],
        "occupied": [[-1.08063368, -0.52198501, -0.44606707, -0.44606707, -0.33489275]],
        "forces": [[0.0, 0.0, 0.00059017], [0.0, 0.0, -0.00058907]],
        "symbols": ["C", "O"],
        "positions": [[0.0, 0.0, 0.0], [0.0, 0.0, 1.12609]],
    },
    {
        "name": "H",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 1,
        "energy": -0.47877736,
        "dipole": [0.0, 0.0, 0.0],
        "occupied": [[-0.26908784], []],
        "symbols": ["H"],
        "positions": [[0.0, 0.0, 0.0]],
    },
    {
        "name": "H2",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 0,
        "energy": -1.13714025,
        "dipole": [0.0, 0.0, 0.0],
        "occupied": [[-0.37793473]],
        "symbols": ["H", "H"],
        "positions": [[0.0, 0.0, 0.368583], [0.0, 0.0, -0.368583]],
    },
    {
        "name": "H2O-bent",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 0,
        "energy": -17.16978996,
        "dipole": [-0.35162257, 0.02745867, -0.65599806],
        "occupied": [[-0.90417909, -0.46402113, -0.33885768, -0.26644511]],
        "forces": [
            [-0.06251154, 0.07329728, -0.00429295],
            [0.06031448, -0.05616344, 0.02804394],
            [0.00219734, -0.01713395, -0.02375087],
        ],
        "symbols": ["O", "H", "H"],
        "positions": [
            [0.12784, 0.01188, 0.04506],
            [-0.64665, 0.71086, -0.35151],
            [0.28511, -0.6049, -0.65405],
        ],
    },
    {
        "name": "H2O-pbe",
        "xc": "PBE",
        "charge": 0,
        "unpaired": 0,
        "energy": -17.22485791,
        "dipole": [0.0, 0.0, -0.71319177],
        "occupied": [[-0.93001375, -0.48015652, -0.34214232, -0.2661898]],
        "forces": [
            [0.0, 0.0, 0.00116224],
            [0.0, 0.00141483, -0.00058109],
            [0.0, -0.00141483, -0.00058109],
        ],
        "symbols": ["O", "H", "H"],
        "positions": [
            [0.0, 0.0, 0.119262],
            [0.0, 0.763239, -0.477047],
            [0.0, -0.763239, -0.477047],
        ],
    },
    {
        "name": "H2O",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 0,
        "energy": -17.18435191,
        "dipole": [0.0, 0.0, -0.73714331],
        "occupied": [[-0.92410707, -0.48267113, -0.34481114, -0.27148113]],
        "forces": [
            [0.0, 0.0, 0.00178832],
            [0.0, 0.00367022, -0.00089399],
            [0.0, -0.00367022, -0.00089399],
        ],
        "symbols": ["O", "H", "H"],
        "positions": [
            [0.0, 0.0, 0.119262],
            [0.0, 0.763239, -0.477047],
            [0.0, -0.763239, -0.477047],
        ],
    },
    {
        "name": "H3O+",
        "xc": "LDA",
        "charge": 1,
        "unpaired": 0,
        "energy": -17.44970661,
        "dipole": [0.0, 7.5e-07, -0.72992285],
        "occupied": [[-1.36361481, -0.87530128, -0.87530111, -0.70498199]],
        "forces": [
            [0.0, 2.1e-07, -0.01040279],
            [0.0, 0.01155099, 0.00346764],
            [0.01000349, -0.00577562, 0.00346754],
            [-0.01000349, -0.00577562, 0.00346754],
        ],
        "symbols": ["O", "H", "H", "H"],
        "positions": [
            [0.0, 0.0, 0.11299433],
            [0.0, 0.91153907, -0.26365376],
            [0.78941607, -0.45576905, -0.26365376],
            [-0.78941607, -0.45576905, -0.26365376],
        ],
    },
    {
        "name": "N",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 3,
        "energy": -9.7396294,
        "dipole": [0.0, 0.0, 0.0],
        "occupied": [[-0.72132348, -0.30900593, -0.30900593, -0.30900593], [-0.55448359]],
        "symbols": ["N"],
        "positions": [[0.0, 0.0, 0.0]],
    },
    {
        "name": "Na2",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 0,
        "pseudopotentials": {"Na": "gth-q1"},
        "energy": -0.41629113,
        "dipole": [0.0, 0.0, 0.0],
        "occupied": [[-0.11760928]],
        "forces": [[0.0, 0.0, -0.00393339], [0.0, 0.0, 0.00393339]],
        "symbols": ["Na", "Na"],
        "positions": [[0.0, 0.0, 1.576262], [0.0, 0.0, -1.576262]],
    },
    {
        "name": "O2",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 2,
        "energy": -31.88479712,
        "dipole": [0.0, 0.0, 0.0],
        "occupied": [
            [
                -1.18649091,
                -0.75928937,
                -0.50508008,
                -0.49452455,
                -0.49452455,
                -0.26763291,
                -0.26763291,
            ],
            [-1.1366727, -0.69423451, -0.46159653, -0.42800251, -0.42800251],
        ],
        "forces": [[0.0, 0.0, -0.05027877], [0.0, 0.0, 0.05027877]],
        "symbols": ["O", "O"],
        "positions": [[0.0, 0.0, 0.622978], [0.0, 0.0, -0.622978]],
    },
]

ESPRESSO = [
    {
        "name": "Au2-dojo-pbe",
        "xc": "PBE",
        "charge": 0,
        "unpaired": 0,
        "pseudopotentials": {"Au": "upf2_dojo_pbe/Au.upf"},
        "ecut": 60,
        "box": 25,
        "energy": -296.26110923,
        "forces": [[0.0, 0.0, -0.00150618], [0.0, 0.0, 0.00150618]],
        "symbols": ["Au", "Au"],
        "positions": [[0.0, 0.0, 0.0], [0.0, 0.0, 2.5]],
    },
    {
        "name": "Au2-gth",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 0,
        "pseudopotentials": {"Au": "gth"},
        "ecut": 80,
        "box": 24,
        "energy": -66.40884813,
        "forces": [[0.0, 0.0, 0.00354861], [0.0, 0.0, -0.00354861]],
        "symbols": ["Au", "Au"],
        "positions": [[0.0, 0.0, 0.0], [0.0, 0.0, 2.5]],
    },
    {
        "name": "CO-dojo-lda",
        "xc": "PW92",
        "charge": 0,
        "unpaired": 0,
        "pseudopotentials": {"C": "upf2_dojo_lda/C.upf", "O": "upf2_dojo_lda/O.upf"},
        "ecut": 70,
        "box": 21,
        "energy": -22.45171453,
        "forces": [[0.0, 0.0, -0.0515184], [0.0, 0.0, 0.0515184]],
        "symbols": ["O", "C"],
        "positions": [[0.0, 0.0, 0.493003], [0.0, 0.0, -0.657337]],
    },
    {
        "name": "H2O-dojo-pbe",
        "xc": "PBE",
        "charge": 0,
        "unpaired": 0,
        "pseudopotentials": {"H": "upf2_dojo_pbe/H.upf", "O": "upf2_dojo_pbe/O.upf"},
        "ecut": 70,
        "box": 21,
        "energy": -17.71431554,
        "forces": [
            [-0.0011656, 0.05928372, 0.00880953],
            [0.00660455, -0.02215161, 0.01789495],
            [-0.00543895, -0.03713212, -0.02670447],
        ],
        "symbols": ["O", "H", "H"],
        "positions": [
            [0.08747, -0.0143, 0.09503],
            [-0.13267, 0.76282, -0.49303],
            [-0.02683, -0.74747, -0.45599],
        ],
    },
    {
        "name": "SiH4-upf1",
        "xc": "LDA",
        "charge": 0,
        "unpaired": 0,
        "pseudopotentials": {"H": "upf1/H.pz-vbc.UPF", "Si": "upf1/Si.pz-vbc.UPF"},
        "ecut": 70,
        "box": 24,
        "energy": -6.23049098,
        "forces": [
            [0.00794502, -0.02008293, -0.00666516],
            [0.01724459, 0.01273924, 0.0191998],
            [-0.00776117, -0.00617614, 0.00845412],
            [-0.01864974, 0.01333254, -0.02061974],
            [0.0012213, 0.00018729, -0.00036902],
        ],
        "symbols": ["Si", "H", "H", "H", "H"],
        "positions": [
            [0.02365, -0.03407, 0.01212],
            [0.7711, 0.89379, 0.7794],
            [-0.85588, -0.86215, 0.81579],
            [-0.71254, 0.82624, -0.83251],
            [0.91093, -0.91689, -0.78902],
        ],
    },
]


def atoms_and_keywords(case):
    """The Atoms object of a case, and the calculator's keywords that state the same problem."""
    keywords = {"xc": case["xc"], "charge": case["charge"]}
    if case["unpaired"]:
        keywords["magmom"] = case["unpaired"]
    if "ecut" in case:
        keywords["ecut"] = case["ecut"] * Hartree
    if "pseudopotentials" in case:
        keywords["pseudopotentials"] = {"default": "gth"} | {
            symbol: str(PSEUDO_FILES / name) if "/" in name else name
            for symbol, name in case["pseudopotentials"].items()
        }
    return Atoms(case["symbols"], case["positions"]), keywords
