"""The vertical ionization energy of water, as the difference of two total energies.

The boundaries are open, so an ion needs no background charge and no correction.
"""

from ase.build import molecule

from ase_clusteres import ClusterES

atoms = molecule("H2O")
atoms.calc = calc = ClusterES(txt="H2O.txt")
neutral = atoms.get_potential_energy()
homo, _ = calc.get_homo_lumo()

calc.set(charge=1, magmom=1)
cation = atoms.get_potential_energy()

print(f"Ionization energy: {cation - neutral:.2f} eV (experiment 12.62)")
print(f"Minus the HOMO: {-homo:.2f} eV, which LDA puts far too low")
print("The cation's Hirshfeld charges and moments")
for symbol, charge, moment in zip(
    atoms.symbols, atoms.get_charges(), atoms.get_magnetic_moments(), strict=True
):
    print(f"  {symbol}  {charge:+.2f}  {moment:+.2f}")
