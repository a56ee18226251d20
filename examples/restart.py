"""Save a calculation, and go on from the file. ase gui SiH4.ces opens it too."""

from ase.build import molecule

from ase_clusteres import ClusterES

atoms = molecule("SiH4")
atoms.calc = ClusterES(txt=None)
print(f"Computed energy: {atoms.get_potential_energy():.6f} eV")
print(f"Steps from scratch: {atoms.calc.get_number_of_iterations()}")
atoms.calc.write("SiH4.ces")

# The file holds the atoms, the parameters, the results and the orbitals: this needs no SCF.
calc = ClusterES(restart="SiH4.ces", txt=None)
atoms = calc.get_atoms()
print(f"Stored energy: {atoms.get_potential_energy():.6f} eV")
calc.write_cube("SiH4-homo.cube", "wave_function", band=3)

atoms.positions *= 1.02
print(f"Stretched energy: {atoms.get_potential_energy():.6f} eV")
print(f"Steps from the stored orbitals: {atoms.calc.get_number_of_iterations()}")
