"""The atomization energy of water: the energy of its separate atoms, less its own.

Each free atom needs its spin. The O atom also has a partly filled 2p level, and its lowest state is
not spherical. The calculator finds that state by itself, and says so in O.txt.
"""

from ase import Atoms
from ase.build import molecule

from ase_clusteres import ClusterES

METHOD = {"xc": "PBE", "pseudopotentials": "oncv"}
UNPAIRED = {"H": 1, "O": 2}

water = molecule("H2O")
water.calc = ClusterES(**METHOD, txt="H2O.txt")

free = {}
for symbol, unpaired in UNPAIRED.items():
    atom = Atoms(symbol, calculator=ClusterES(**METHOD, magmom=unpaired, txt=f"{symbol}.txt"))
    free[symbol] = atom.get_potential_energy()

atomization = sum(free[symbol] for symbol in water.symbols) - water.get_potential_energy()
print(f"Atomization energy: {atomization:.2f} eV, without zero-point motion")
print("The measured value is 10.09 eV")
