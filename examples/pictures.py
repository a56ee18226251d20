"""A slice through the density of C60, beside its levels near the gap."""

import matplotlib.pyplot as plt
from ase.build import molecule

from ase_clusteres import ClusterES, plot

atoms = molecule("C60")
# ASE's coordinates are icosahedral only to a few hundredths of an Å.
atoms.calc = calc = ClusterES(symmetry=0.05, accuracy=0.05, nbands=126, txt="C60.txt")
atoms.get_potential_energy()
homo, lumo = calc.get_homo_lumo()

figure, (left, right) = plt.subplots(
    1, 2, figsize=(9, 4.6), width_ratios=(5, 3), layout="constrained"
)
plot.density_slice(calc, ax=left).set_title("C$_{60}$: valence density")
plot.levels(calc, window=(homo - 4, lumo + 1.5), ax=right).set_title("Levels near the gap")
figure.savefig("C60.png", dpi=100)

irreps = calc.get_irreps()
print(f"Point group {calc.get_point_group()}, HOMO {irreps[119]}, LUMO {irreps[120]}")
print(f"HOMO-LUMO gap: {lumo - homo:.2f} eV")
