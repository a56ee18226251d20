"""The calculator's methods that sample densities, orbitals and potentials."""

from ase import Atoms

from ase_clusteres._results import Results


class GridResults(Results):
    """Everything is in eV and Å, and in the user's frame."""

    atoms: Atoms | None
    directory: str
