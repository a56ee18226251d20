"""The methane dimer, which only dispersion binds. It needs the extra ``dispersion``."""

from ase.data import s22

from ase_clusteres import ClusterES

dimer = s22.create_s22_system("Methane_dimer")
# There is no basis-set superposition error, so the monomer needs no ghost atoms.
monomer = dimer[:5]

total = correction = 0.0
for atoms, count in (monomer, 2), (dimer, -1):
    log = f"{atoms.get_chemical_formula()}.txt"
    atoms.calc = ClusterES(xc="PBE0", dispersion="d4", accuracy=2e-3, txt=log)
    total += count * atoms.get_potential_energy()
    correction += count * atoms.calc.get_energy_terms()["dispersion"]

print(f"Binding energy with PBE0: {1000 * (total - correction):.1f} meV")
print(f"Binding energy with PBE0-D4: {1000 * total:.1f} meV")
