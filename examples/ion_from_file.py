"""Relax the ammonium ion. Its charge and spin stand in the comment line of its file.

ASE puts them into ``atoms.info``, where the calculator finds them. From a terminal, the same is
``clusteres run ammonium.xyz -f 0.01 -p xc=PBE``.
"""

from pathlib import Path

from ase.io import read
from ase.optimize import BFGS

from ase_clusteres import ClusterES

atoms = read(Path(__file__).with_name("ammonium.xyz"))
atoms.calc = calc = ClusterES(xc="PBE", pseudopotentials="oncv", txt="ammonium.txt")
BFGS(atoms).run(fmax=0.01)

print(f"Net charge: {atoms.get_charges().sum():.2f}")
print(f"Valence electrons: {calc.get_number_of_electrons():g}")
print(f"N-H length: {atoms.get_distance(0, 1):.3f} Å")
print(f"Nitrogen p in the HOMO: {calc.get_orbital_character()[3, 0, 1]:.2f}")
