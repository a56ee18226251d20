"""ABINIT's ``pspcod 8``, which ONCVPSP writes: tables on one linear mesh, in Hartree."""

import math

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.model import MAX_L, Pseudopotential, require
from ase_clusteres.solver.pseudo.readers import refusals
from ase_clusteres.solver.pseudo.readers.abinit import Header
from ase_clusteres.solver.pseudo.readers.lines import FETCH_AGAIN, Lines, Source, to_count
from ase_clusteres.solver.pseudo.readers.numerical import (
    MAX_FUNCTIONS,
    MAX_MESH,
    RadialData,
    numerical_pseudopotential,
)

_MESH_ROUNDING = 1e-6
"""In bohr. Files print the same radius with different numbers of digits."""


def read_psp8(source: Source, header: Header, lines: Lines) -> Pseudopotential:
    """Read the lines after the header."""
    core_range, core_flag = lines.numbers("rchrg, fchrg", 2)
    counts = _projector_counts(header, lines)
    extension = lines.count("extension_switch", 3)
    require(extension < 2, refusals.FULLY_RELATIVISTIC)

    blocks = _Blocks(lines, to_count(header.mesh, "mmax", MAX_MESH, least=2))
    projectors: list[tuple[int, Array]] = []
    strengths: list[float] = []
    for l in sorted({*counts, header.lloc}):
        what = "the local potential" if l == header.lloc else f"the projectors with l = {l}"
        label, *energies = lines.numbers(what, 1 + counts.get(l, 0))
        require(label == l, f"Expected the label {l} for {lines.locate(what)}. {FETCH_AGAIN}")
        if l == header.lloc:
            (local,) = blocks.read(what, 1)
        else:
            projectors += [(l, values) for values in blocks.read(what, counts[l])]
            strengths += energies

    # Both densities are stored times 4π.
    r, core, density = blocks.r, None, None
    if core_flag > 0:
        core = (
            blocks.read("the core density", 1)[0] * (r < core_range + _MESH_ROUNDING) / (4 * np.pi)
        )
    if extension == 1:
        density = blocks.read("the valence density", 1)[0] * r**2
    data = RadialData(
        number=header.number,
        valence=header.valence,
        xc=header.xc,
        r=r,
        local=local,
        local_range=math.inf,
        projectors=projectors,
        coupling=np.diag(strengths),
        core=core,
        density=density,
    )
    return numerical_pseudopotential(data, source)


def _projector_counts(header: Header, lines: Lines) -> dict[int, int]:
    """The number of projectors for each l that has any."""
    counts = {
        l: to_count(count, "nproj", MAX_FUNCTIONS)
        for l, count in enumerate(lines.numbers("nproj", header.lmax + 1))
        if count
    }
    require(max(counts, default=0) <= MAX_L, f"Projectors go up to l = {MAX_L}.")
    require(header.lloc not in counts, f"The local channel has projectors. {FETCH_AGAIN}")
    return counts


class _Blocks:
    """Reads tables whose rows are ``index, r, values...``, and checks that they share a mesh."""

    def __init__(self, lines: Lines, size: int) -> None:
        self._lines, self._size = lines, size
        self.r: Array = np.zeros(0)

    def read(self, what: str, count: int) -> Array:
        """The functions of the next table, (count, size)."""
        index, r, *functions = self._lines.table(what, self._size, 2 + count).T
        if not self.r.size:
            self.r = r
        require(
            np.all(np.diff(index) == 1) and np.allclose(r, self.r, rtol=0, atol=_MESH_ROUNDING),
            f"The rows of {what} do not follow the mesh. {FETCH_AGAIN}",
        )
        return np.array(functions)
