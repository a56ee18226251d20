"""The results that a command takes from a restart file."""

import shlex

from ase_clusteres._errors import InputError
from ase_clusteres.calculator import ClusterES


def finished(file: str) -> ClusterES:
    """A calculator with the file's results, and no log."""
    calc = ClusterES(restart=file, txt=None)
    if not calc.results:
        raise InputError(
            f"The SCF in {file!r} has not converged. "
            f"Finish it first: clusteres run {shlex.quote(file)}"
        )
    return calc
