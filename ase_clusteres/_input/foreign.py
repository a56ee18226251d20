"""What to tell someone who brings a habit from another code."""

NO_GHOSTS = (
    "Ghost atoms are not needed: the basis does not belong to the atoms, so it has no "
    "superposition error and needs no counterpoise correction. Compute each fragment alone."
)

_ANSWERS = {
    "hund": (
        "For an atom in the state of Hund's rule, give its multiplicity, such as multiplicity=3 "
        "for O, or set its initial magnetic moment."
    ),
    "mode": "There is one kind of basis, spherical waves, and accuracy (eV per atom) sets it.",
    "h gpts": (
        "The grid follows from the basis: lower accuracy (eV per atom) for a finer one, "
        "or give ecut in eV."
    ),
    "kpts kpoints kspacing gamma": "An isolated system has no k-points: leave it out.",
    "occupations width sigma ismear degauss": (
        "Occupations are Fermi-Dirac: give their width as smearing, in eV. "
        "To fix the magnetic moment, give multiplicity or magmom."
    ),
    "setups pseudo pseudo_dir pp ecp": (
        "Give pseudopotentials: a table's name, a folder, or a dict by element. "
        "They are norm-conserving, not PAW."
    ),
    "basis basis_set": (
        "No basis set is needed: the spherical waves are converged to accuracy, in eV per atom."
    ),
    "spin uhf unpaired nupdown tot_magnetization": (
        "Give multiplicity, which is 2S + 1, or magmom, which is 2S: the number of unpaired "
        "electrons, as PySCF's spin is."
    ),
    "nspin ispin unrestricted": "Give spinpol=True, or the multiplicity.",
    "encut ecutwfc cutoff": "Give ecut, in eV, or leave it to accuracy, in eV per atom.",
    "method functional input_dft": "Give the functional as xc, such as xc='PBE'.",
    "vdw ivdw vdw_corr disp d3 d4 empiricaldispersion": (
        "Give dispersion='d3bj', 'd3zero' or 'd4'."
    ),
    "lhfcalc hybrid metagga": "Name the functional, such as xc='PBE0' or xc='r2SCAN'.",
    "aexx exx exx_fraction": "Give exact_exchange, with xc='PBE0' or xc='B3LYP'.",
    "tot_charge": "Give charge.",
    "poissonsolver assume_isolated": "The boundaries are always open: leave it out.",
    "ghost ghosts counterpoise bsse": NO_GHOSTS,
}
KEYWORDS = {name: answer for names, answer in _ANSWERS.items() for name in names.split()}
"""Keywords of GPAW, PySCF, Quantum ESPRESSO, VASP and others, with what stands for each here."""
