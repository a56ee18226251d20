"""The electronic shells of the icosahedral Al13 anion, whose 40 electrons close a jellium shell."""

from collections import Counter

from ase.cluster import Icosahedron

from ase_clusteres import ClusterES

atoms = Icosahedron("Al", noshells=2, latticeconstant=3.9)
atoms.calc = calc = ClusterES(charge=-1, txt="Al13.txt")
atoms.get_potential_energy()

print(f"Point group {calc.get_point_group()}\nenergy/eV  irrep  shell  weight")
electrons = Counter()
for energy, occupation, irrep, weights in zip(
    calc.get_eigenvalues(),
    calc.get_occupation_numbers(),
    calc.get_irreps(),
    calc.get_angular_character(),
    strict=True,
):
    if occupation > 0.01:
        shell = "SPDFGHI"[weights.argmax()]
        electrons[shell] += occupation
        print(f"{energy:9.2f}  {irrep:5}  {shell:5}  {weights.max():6.2f}")

for shell, count in electrons.items():
    print(f"{shell} electrons: {count:.1f}")
homo, lumo = calc.get_homo_lumo()
print(f"HOMO-LUMO gap: {lumo - homo:.2f} eV")
