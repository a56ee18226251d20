"""UPF version 1, in which each tag holds lines for Fortran to read in a fixed order."""

import re

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.model import MAX_L, Pseudopotential, require
from ase_clusteres.solver.pseudo.readers import refusals
from ase_clusteres.solver.pseudo.readers.functionals import from_espresso
from ase_clusteres.solver.pseudo.readers.lines import Lines, Source, to_count, to_floats
from ase_clusteres.solver.pseudo.readers.numerical import (
    MAX_FUNCTIONS,
    MAX_MESH,
    Orbital,
    RadialData,
    numerical_pseudopotential,
)
from ase_clusteres.solver.pseudo.readers.upf import (
    LOCAL_RANGE,
    RYDBERG,
    Document,
    atomic_number,
    require_norm_conserving,
    to_flag,
)


def read_upf1(source: Source) -> Pseudopotential:
    """Read a norm-conserving file."""
    document = Document(source.text)
    header = document.one("PP_HEADER").lines()
    header.words("the version")
    number = atomic_number(header.words("the element")[0])
    require_norm_conserving(header.words("the type")[0])
    has_core = to_flag(header.words("the core correction")[0], "the core correction")
    functional = re.split("(?i)exchange", " ".join(header.words("the functional")[:4]))[0]
    (valence,) = header.numbers("the valence", 1)
    for unused in ("the total energy", "the cutoffs", "the highest angular momentum"):
        header.words(unused)
    mesh = header.count("the mesh size", MAX_MESH, least=1)
    orbitals, projectors = (
        to_count(count, "the number of orbitals or projectors", MAX_FUNCTIONS)
        for count in header.numbers("the numbers of orbitals and projectors", 2)
    )
    _require_no_spin_orbit(document, orbitals, projectors)

    data = RadialData(
        number=number,
        valence=valence,
        xc=from_espresso(functional),
        r=document.one("PP_R").values(mesh),
        local=RYDBERG * document.one("PP_LOCAL").values(mesh),
        local_range=LOCAL_RANGE,
        projectors=[
            _projector(tag.lines(), mesh) for tag in document.exactly(projectors, "PP_BETA")
        ],
        coupling=RYDBERG * _coupling(document, projectors),
        core=document.one("PP_NLCC").values(mesh) if has_core else None,
        density=document.one("PP_RHOATOM").values(mesh),
        orbitals=_orbitals(document.one("PP_PSWFC").lines(), orbitals, mesh) if orbitals else [],
    )
    return numerical_pseudopotential(data, source)


def _require_no_spin_orbit(document: Document, orbitals: int, projectors: int) -> None:
    """<PP_ADDINFO> gives j for each orbital, then for each projector; j = 0 means none."""
    for tag in document.find("PP_ADDINFO"):
        lines = tag.lines()
        for _ in range(orbitals):
            lines.words("<PP_ADDINFO>")
        j = lines.table("<PP_ADDINFO>", projectors, 2)[:, 1]
        require(not j.any(), refusals.FULLY_RELATIVISTIC)


def _projector(lines: Lines, mesh: int) -> tuple[int, Array]:
    l = to_count(lines.numbers("<PP_BETA>", 2)[1], "a projector's angular momentum", MAX_L)
    size = lines.count("the size of <PP_BETA>", mesh)
    return l, np.pad(lines.stream("<PP_BETA>", size), (0, mesh - size))


def _coupling(document: Document, size: int) -> Array:
    coupling = np.zeros((size, size))
    if size:
        lines = document.one("PP_DIJ").lines()
        for row in lines.table("<PP_DIJ>", lines.count("the size of <PP_DIJ>", size**2), 3):
            i, j = (to_count(index, "an index in <PP_DIJ>", size, least=1) - 1 for index in row[:2])
            coupling[i, j] = coupling[j, i] = row[2]
    return coupling


def _orbitals(lines: Lines, count: int, mesh: int) -> list[Orbital]:
    orbitals = []
    for _ in range(count):
        l, occupation = to_floats(lines.words("<PP_PSWFC>", 3)[1:3], lines.locate("<PP_PSWFC>"))
        values = lines.stream("an orbital in <PP_PSWFC>", mesh)
        orbitals.append(Orbital(to_count(l, "an orbital's l", 9), float(occupation), values))
    return orbitals
