"""``clusteres plan``: the symmetry, the basis and the memory, with no SCF."""

from argparse import Namespace

from ase_clusteres._cli.inputs import parse_parameters, read_structure
from ase_clusteres._engine import check_plan, process_grid
from ase_clusteres._input import parameters as _parameters
from ase_clusteres._input.system import make_system
from ase_clusteres._output import report
from ase_clusteres._output.log import Log
from ase_clusteres.solver.planning.plan import make_plan


def run(arguments: Namespace) -> None:
    defaults = _parameters.DEFAULTS
    parameters = defaults | _parameters.checked(defaults, parse_parameters(arguments.parameters))
    system, remarks = make_system(read_structure(arguments.file), parameters)
    processes, log = process_grid(system, parameters), Log()
    log.begin(None if processes.world.rank else "-", ".")
    log.write(line for line in report.system_lines(system) if line)
    for remark in remarks:
        log.note(remark)
    with processes.threads.running():
        plan = make_plan(system, _parameters.request(parameters))
        log.write(report.symmetry_lines(plan))
        memory = check_plan(plan, _parameters.settings(parameters, plan), processes)
        log.write(report.plan_lines(plan, memory))
