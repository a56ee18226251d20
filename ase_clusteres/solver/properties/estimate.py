from ase_clusteres.solver.domain.plan import Plan
from ase_clusteres.solver.scf.state import State


def estimate_errors(plan: Plan, state: State) -> dict[str, float]:
    return plan.predicted_errors()
