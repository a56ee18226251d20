"""``copy.deepcopy`` and ``pickle`` of a calculator, which holds streams and communicators."""

import copy
import sys
import weakref
from typing import TYPE_CHECKING, Any, TypeVar

from ase import Atoms

from ase_clusteres._engine import Engine
from ase_clusteres._restart import files
from ase_clusteres.solver.pseudo.record import from_record, to_record

if TYPE_CHECKING:
    from ase_clusteres.calculator import ClusterES

C = TypeVar("C", bound="ClusterES")


def deep_copy(calc: C, memo: dict[int, Any]) -> C:
    """The copy shares the log's stream, the communicator, and the solution, which never changes."""
    twin = memo[id(calc)] = object.__new__(type(calc))
    for shared in calc.parameters["txt"], calc.parameters["comm"], calc._stored:
        memo[id(shared)] = shared
    engine = memo[id(calc._engine)] = Engine(copy.copy(calc._engine.log))
    engine.last = calc._engine.last
    vars(twin).update(copy.deepcopy(vars(calc) | {"_live": None}, memo))
    _follow(twin, memo.get(id(calc._live())))
    return twin


def pickled_state(calc: "ClusterES") -> dict[str, Any]:
    """The attributes in a form for another process, where an open log file means nothing."""
    parameters, last, live = copy.copy(calc.parameters), calc._engine.last, calc._live()
    parameters["comm"] = None
    if calc.parameters["comm"] is not None:
        parameters["process_grid"] = None
    if hasattr(parameters["txt"], "write"):
        parameters["txt"] = "-" if parameters["txt"] is sys.stdout else None
    log = copy.copy(calc._engine.log)
    log.begin(None, calc.directory)
    return vars(calc) | {
        "parameters": parameters,
        "_engine": (log, last and files.to_bytes(last)),
        "_stored": [to_record(pseudo) for pseudo in dict.fromkeys(calc._stored)],
        "_live": live if live is not None and live.calc is calc else None,
    }


def restore_state(calc: "ClusterES", state: dict[str, Any]) -> None:
    vars(calc).update(state)
    log, solution = state["_engine"]
    calc._engine = Engine(log)
    calc._engine.last = solution and files.from_bytes(solution, calc.parameters)
    calc._stored = tuple(map(from_record, state["_stored"]))
    _follow(calc, state["_live"])


def _follow(calc: "ClusterES", atoms: Atoms | None) -> None:
    """Let ``calc`` notice changes of the atoms that were copied along with it."""
    calc._live = (lambda: None) if atoms is None else weakref.ref(atoms)
