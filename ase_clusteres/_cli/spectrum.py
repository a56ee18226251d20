"""``clusteres spectrum``: print the lowest excitations, and save the absorption spectrum."""

from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import CalculationFailed
from ase.parallel import parprint, world

from ase_clusteres import response
from ase_clusteres._cli.figures import drawing
from ase_clusteres._cli.inputs import parse_parameters
from ase_clusteres._cli.status import show_status
from ase_clusteres._input.arguments import check_count, check_spectrum, has_whole_occupations
from ase_clusteres._input.structures.read import read_structure
from ase_clusteres._output import response as words
from ase_clusteres._output.atomic import atomic_write
from ase_clusteres._output.report import method_name
from ase_clusteres._protocol import engine_of, linear_response_of
from ase_clusteres.calculator import ClusterES
from ase_clusteres.solver import events
from ase_clusteres.solver.pseudo.text import printable
from ase_clusteres.solver.response.turns import TurnsLeftOut

_FAILURES = CalculationFailed, MemoryError
"""What may befall one part and spare the other."""


def run(arguments: Namespace) -> None:
    check_spectrum(arguments.emax, arguments.width)
    if arguments.count:
        check_count(arguments.count)
    atoms = _opened(arguments.file, {"txt": None} | parse_parameters(arguments.parameters))
    picture = arguments.output or f"{Path(arguments.file).stem}-spectrum.png"
    table = Path(picture).with_suffix(".csv")
    engine_of(atoms.calc).watcher = _Progress()
    unlisted = None
    with drawing(picture) as ax:
        with linear_response_of(atoms.calc, atoms) as linear:
            found = linear.found
        parprint(f"{method_name(found.system)}, {found.plan.atoms_symmetry.group.name}", flush=True)
        if arguments.count and has_whole_occupations(found):
            unlisted = _list_excitations(atoms, arguments.count, arguments.triplet)
        elif arguments.count:
            parprint("Some levels are partly filled, so no single excitations are listed.")
        try:
            spectrum = response.absorption(atoms, arguments.emax, arguments.width)
        except _FAILURES as error:
            raise CalculationFailed(f"There is no spectrum. {error}") from error
        finally:
            show_status()
        spectrum.plot(ax)
        with nullcontext() if world.rank else atomic_write(table) as file:
            if file:
                columns = np.c_[spectrum.energies, spectrum.strength]
                np.savetxt(
                    file, columns, "%.6g", ",", header="energy_eV,strength_per_eV", comments=""
                )
    parprint(
        f"The spectrum is drawn in {printable(picture)}, and listed in {printable(str(table))}."
    )
    if unlisted:
        raise CalculationFailed("The spectrum is saved, but the excitations failed.") from unlisted


def _opened(file: str, parameters: dict[str, Any]) -> Atoms:
    if file.lower().endswith(".ces"):
        stored: Atoms = ClusterES(restart=file, **parameters).get_atoms()
        return stored
    atoms, description = read_structure(file)
    atoms.calc = ClusterES(**parameters)
    parprint(description, flush=True)
    return atoms


def _list_excitations(atoms: Atoms, count: int, triplet: bool) -> Exception | None:
    """Print them; or print and return their failure, which the spectrum need not share."""
    try:
        found = response.excitations(atoms, count, triplet)
    except _FAILURES as error:
        show_status()
        parprint(f"No excitations are listed. {error}", flush=True)
        return error
    show_status()
    lines = words.excitation_lines(found.energies, found.strengths, found.irreps, found.bound)
    parprint("The lowest triplets:" if triplet else "The lowest excitations:", *lines, sep="\n")
    parprint(f"The ionization threshold is {found.threshold:.2f} eV.", flush=True)
    return None


class _Progress:
    """Shows each step, and tells once of the turns that every response leaves out."""

    def __init__(self) -> None:
        self._told_of_turns = False

    def __call__(self, event: events.Event) -> None:
        match event:
            case events.Stepped(state=state):
                show_status(f"ground state: step {state.step}")
            case events.ResponseStepped(part, vectors, excess):
                what = "excitations" if part == "all" else f"spectrum along {part}"
                show_status(f"{what}: {vectors} vectors, {excess:.1f} times the tolerance")
            case TurnsLeftOut(count) if not self._told_of_turns:
                self._told_of_turns = True
                show_status()
                parprint(words.turns_text(count), flush=True)
