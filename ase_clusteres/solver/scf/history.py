"""What the mixing of one SCF hands on to that of the next geometry."""

from dataclasses import dataclass

from ase_clusteres.solver.scf.anderson import Anderson
from ase_clusteres.solver.scf.screening import Screening


@dataclass(frozen=True, eq=False)
class History:
    """The system's response, as far as a mixer has found it. It holds for nearby geometries."""

    quantity: str
    anderson: Anderson
    screening: Screening | None
