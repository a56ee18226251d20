"""Exchange and correlation: the built-in functionals and libxc's, by the names of their methods."""

from ase_clusteres.solver.functionals.methods import functional, method
from ase_clusteres.solver.functionals.model import Functional, Interaction

__all__ = ["Functional", "Interaction", "functional", "method"]
