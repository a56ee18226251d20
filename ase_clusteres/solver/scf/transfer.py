from ase_clusteres.solver.scf.loop import Start
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian


def warm_start(last: State, hamiltonian: Hamiltonian) -> Start | None:
    return None
