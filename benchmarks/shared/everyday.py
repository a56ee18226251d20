"""Everyday structures with no symmetry, and a timed job on one, with ClusterES or GPAW."""

import json
import os
import subprocess
import sys
from typing import Any

from ase import Atoms

from benchmarks.shared import everyday_job
from benchmarks.shared.commands import DATA, ONE_THREAD

Case = dict[str, Any]
CASES = {
    case["name"].removeprefix("everyday-"): case
    for case in json.loads((DATA / "everyday_cases.json").read_text("utf-8"))
}


def run(
    case: Case, python: str | None = None, timeout: float | None = None, **parameters: Any
) -> dict[str, Any]:
    """With GPAW if its interpreter is given."""
    job = {"code": "gpaw" if python else "clusteres", "parameters": parameters} | case
    command, environment = (
        [python or sys.executable, everyday_job.__file__],
        os.environ | ONE_THREAD,
    )
    output = subprocess.check_output(
        command, input=json.dumps(job), env=environment, text=True, timeout=timeout
    )
    return json.loads(output.splitlines()[-1])


def run_earlier(case: Case, python: str, **parameters: Any) -> dict[str, Any]:
    """With the release of ClusterES that this interpreter has."""
    return run(case | {"code": "clusteres", "earlier": True}, python, **parameters)


def case_of(atoms: Atoms, smearing: float) -> Case:
    moments = atoms.get_initial_magnetic_moments().tolist()
    structure = {"symbols": list(atoms.symbols), "positions": atoms.positions.tolist()}
    return structure | {"moments": moments, "smearing_eV": smearing}
