"""``clusteres plan``: the symmetry, the basis and the memory, with no SCF."""

from argparse import Namespace

from ase_clusteres._cli.inputs import parse_parameters
from ase_clusteres._input.job import make_job
from ase_clusteres._input.parameters import DEFAULTS, checked
from ase_clusteres._input.structures.read import read_structure
from ase_clusteres._input.system import make_system
from ase_clusteres._output import problems
from ase_clusteres._output.log import Log
from ase_clusteres.solver.ground_state import preview


def run(arguments: Namespace) -> None:
    parameters = DEFAULTS | checked(DEFAULTS, parse_parameters(arguments.parameters))
    atoms, description = read_structure(arguments.file)
    system, remarks = make_system(atoms, parameters)
    job, log = make_job(system, parameters), Log()
    log.begin(None if job.processes.world.rank else "-", ".")
    log.write([description])
    log.introduce(system, remarks)
    with problems.explained():
        preview(system, job, log.listen)
