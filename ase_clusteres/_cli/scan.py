"""``clusteres scan``: fit a bond length or a scale factor."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from ase import Atoms
from ase.parallel import parprint

from ase_clusteres._cli.figures import drawing
from ase_clusteres._cli.inputs import parse_parameters
from ase_clusteres._cli.status import show_status
from ase_clusteres._errors import InputError
from ase_clusteres._input.scans import Scan, bond_scan, bond_vector, scale_scan
from ase_clusteres._input.structures.read import read_structure
from ase_clusteres.calculator import ClusterES
from ase_clusteres.scan import Fit, run_scan

_BAR_WIDTH = 24
_MOST_POINTS = 1000
"""Each point is an SCF, so more than this is a slip of the keyboard."""
_DEFAULT_RANGE = 0.95, 1.05
"""Relative to the given structure. It covers the usual error of a functional or a guess."""


def run(arguments: Namespace) -> None:
    if not 3 <= arguments.points <= _MOST_POINTS:
        raise InputError(f"--points must be from 3 to {_MOST_POINTS}, not {arguments.points}.")
    atoms, description = read_structure(arguments.file)
    atoms.calc = ClusterES(**{"txt": None} | parse_parameters(arguments.parameters))
    planned = _planned(atoms, arguments)
    parprint(description)
    if arguments.output:
        with drawing(arguments.output) as ax:
            _run(planned, bool(arguments.bond)).plot(ax)
    else:
        _run(planned, bool(arguments.bond))


def _planned(atoms: Atoms, arguments: Namespace) -> Scan:
    bond = arguments.bond
    present = 1.0
    if bond:
        present = float(np.linalg.norm(bond_vector(atoms, bond[0], bond[1], isolated=True)))
    first, last = arguments.range or [factor * present for factor in _DEFAULT_RANGE]
    points = np.linspace(first, last, arguments.points).tolist()
    if bond:
        return bond_scan(atoms, bond[0], bond[1], points, isolated=True)
    return scale_scan(atoms, points, isolated=True)


def _run(planned: Scan, bond: bool) -> Fit:
    parprint(f"{planned.label:>18}  {'Free energy (eV)':>18}", flush=True)
    with _progress(planned.points.size) as progress:
        fit = run_scan(planned, progress)
    parprint(f"minimum    {fit.minimum:.4f}{' Å' if bond else ''}")
    parprint(f"energy     {fit.energy:.6f} eV")
    parprint(f"curvature  {fit.curvature:.4g} eV{'/Å²' if bond else ''}")
    return fit


@contextmanager
def _progress(total: int) -> Iterator[Callable[[float, float], None]]:
    """A line for each point; on a terminal, also a bar below them."""
    started, done = time.monotonic(), 0

    def bar() -> str:
        left = f", {(time.monotonic() - started) * (total / done - 1):.0f} s left" if done else ""
        return f"[{'#' * (_BAR_WIDTH * done // total):.<{_BAR_WIDTH}}] {done}/{total}{left}"

    def advance(point: float, energy: float) -> None:
        nonlocal done
        done += 1
        show_status()
        parprint(f"{point:18.4f}  {energy:18.6f}", flush=True)
        show_status(bar())

    show_status(bar())
    try:
        yield advance
    finally:
        show_status()
