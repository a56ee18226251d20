"""``clusteres spectrum``: print the lowest excitations, and save the absorption spectrum."""

from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.parallel import parprint, world

from ase_clusteres import response
from ase_clusteres._cli.figures import drawing
from ase_clusteres._cli.inputs import parse_parameters
from ase_clusteres._cli.status import show_status
from ase_clusteres._input.arguments import check_count, check_spectrum, has_whole_occupations
from ase_clusteres._input.structures.read import read_structure
from ase_clusteres._output import light as words
from ase_clusteres._output.atomic import atomic_write
from ase_clusteres._output.report import method_name
from ase_clusteres.calculator import ClusterES, engine_of, light_on
from ase_clusteres.solver import events
from ase_clusteres.solver.pseudo.text import printable


def run(arguments: Namespace) -> None:
    check_spectrum(arguments.emax, arguments.width)
    if arguments.count:
        check_count(arguments.count)
    atoms = _opened(arguments.file, {"txt": None} | parse_parameters(arguments.parameters))
    picture = arguments.output or f"{Path(arguments.file).stem}-spectrum.png"
    table = Path(picture).with_suffix(".csv")
    engine_of(atoms.calc).watcher = _show_progress
    with drawing(picture) as ax:
        with light_on(atoms.calc, atoms) as light:
            found = light.found
        parprint(f"{method_name(found.system)}, {found.plan.atoms_symmetry.group.name}", flush=True)
        if arguments.count and has_whole_occupations(found):
            _print_excitations(atoms, arguments.count, arguments.triplet)
        elif arguments.count:
            parprint("Some levels are partly filled, so no single excitations are listed.")
        spectrum = response.absorption(atoms, arguments.emax, arguments.width)
        spectrum.plot(ax)
        with nullcontext() if world.rank else atomic_write(table) as file:
            if file:
                columns = np.c_[spectrum.energies, spectrum.strength]
                np.savetxt(
                    file, columns, "%.6g", ",", header="energy_eV,strength_per_eV", comments=""
                )
    show_status()
    parprint(
        f"The spectrum is drawn in {printable(picture)}, and listed in {printable(str(table))}."
    )


def _opened(file: str, parameters: dict[str, Any]) -> Atoms:
    if file.lower().endswith(".ces"):
        stored: Atoms = ClusterES(restart=file, **parameters).get_atoms()
        return stored
    atoms, description = read_structure(file)
    atoms.calc = ClusterES(**parameters)
    parprint(description, flush=True)
    return atoms


def _print_excitations(atoms: Atoms, count: int, triplet: bool) -> None:
    found = response.excitations(atoms, count, triplet)
    show_status()
    lines = words.excitation_lines(found.energies, found.strengths, found.irreps, found.bound)
    parprint("The lowest triplets:" if triplet else "The lowest excitations:", *lines, sep="\n")
    parprint(f"The ionization threshold is {found.threshold:.2f} eV.", flush=True)


def _show_progress(event: events.Event) -> None:
    if isinstance(event, events.Stepped):
        show_status(f"ground state: step {event.state.step}")
    elif isinstance(event, events.ResponseStepped):
        part = "excitations" if event.part == "all" else f"spectrum along {event.part}"
        show_status(f"{part}: {event.vectors} vectors, {event.excess:.1f} times the tolerance")
