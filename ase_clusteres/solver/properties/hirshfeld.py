from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.state import State


def charges(state: State) -> Array:
    raise NotImplementedError


def moments(state: State) -> Array:
    raise NotImplementedError
