"""From the radial arrays of a file, on any mesh, to the model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.pseudo.elements import ground_occupations
from ase_clusteres.solver.pseudo.model import (
    MAX_L,
    Projector,
    Pseudopotential,
    ReferenceLevel,
    diagonalize,
    require,
    require_ion,
)
from ase_clusteres.solver.pseudo.readers.info_levels import printed_levels
from ase_clusteres.solver.pseudo.readers.lines import FETCH_AGAIN, Source
from ase_clusteres.solver.pseudo.readers.oncvpsp import echoed_configuration
from ase_clusteres.solver.pseudo.tabulated import Table, TabulatedIon

MAX_MESH = 100_000
MAX_FUNCTIONS = 40
"""Bounds on a file's mesh size and on its number of projectors or orbitals."""

# Logarithmic meshes are too coarse far out to integrate j_l(k r), so every function moves to the
# uniform mesh of ONCVPSP, whose own files thus keep their values.
_STEP = 0.01
_RANGE = 40.0
_CORE_RANGE = 10  # In bohr. Every projector ends before it.
_SHORTEST_TABLE = 0.5  # In bohr. It gives a spline enough points.
_CLOSEST_KNOTS = _STEP / 10
_NEGLIGIBLE = 1e-12  # A table ends where its function has fallen to this.
_PRINTED = 1e-6  # The relative rounding of the numbers in a file.

# Every sound mesh passes these bounds easily. Lengths are in bohr.
_FEWEST_POINTS, _LATEST_START, _EARLIEST_END = 20, 0.1, 1
_LEAST_GROWTH, _LEAST_SPACING = 1e-5, 1e-15

# An orbital is bound if its norm is 1 to within this, and it ends below this share of its peak.
_NORM_TOLERANCE, _DECAYED = 0.05, 0.01

# The guess at kmax covers the hardest and softest published potentials.
_HIGHEST_K, _LOWEST_K, _K_STEP = 60.0, 5.0, 0.1
_TAIL_ENERGY = 1e-5  # In Ha.
_K_MARGIN = 3  # The estimate is low for soft atoms and for compact ones alike.


@dataclass(frozen=True)
class Orbital:
    """A pseudo-orbital: r R(r) on the mesh. A negative occupation marks an unbound one."""

    l: int
    occupation: float
    values: Array
    printed: float = 0.0
    """Its energy, as in ``ReferenceLevel``."""


@dataclass(frozen=True)
class RadialData:
    """The content of a tabulated file in Hartree and bohr, each function on the mesh ``r``.

    Attributes:
        local: v(r), which is taken to be -Z/r beyond ``local_range``.
        projectors: The pairs (l, r β(r)).
        coupling: D of the non-local potential Σ |β_i⟩ D_ij ⟨β_j|.
        core: The model core density ρ_c(r).
        density: 4π r² ρ(r) of the valence electrons.
    """

    number: int
    valence: float
    xc: str | None
    r: Array
    local: Array
    local_range: float
    projectors: Sequence[tuple[int, Array]]
    coupling: Array
    core: Array | None
    density: Array | None
    orbitals: Sequence[Orbital] = ()


def numerical_pseudopotential(data: RadialData, source: Source) -> Pseudopotential:
    """Check the data and put it on the uniform mesh."""
    require_ion(data.number, data.valence)
    r = data.r
    require(
        np.count_nonzero((r > 0) & (r < _CORE_RANGE)) >= _FEWEST_POINTS
        and 0 <= r[0] < _LATEST_START
        and r[-1] > _EARLIEST_END
        and np.all(np.diff(r) > _LEAST_GROWTH * r[1:] + _LEAST_SPACING),
        f"The radial mesh does not rise from zero to beyond the core. {FETCH_AGAIN}",
    )
    local = TabulatedIon(data.valence, _STEP, _resample(r, data.local, 0, data.local_range))
    projectors = _projectors(data)
    levels = _reference_levels(data, source)
    return Pseudopotential(
        number=data.number,
        name=source.name,
        digest=source.digest,
        valence=data.valence,
        occupations=ground_occupations(
            data.number, data.valence, [(level.l, level.occupation) for level in levels]
        ),
        xc=data.xc,
        local=local,
        kmax=_guess_kmax(local, projectors),
        projectors=projectors,
        core=None if data.core is None else _table(r, data.core, 0, power=0),
        density=None if data.density is None else _density(r, data.density),
        orbitals=tuple(filter(None, (_bound_orbital(r, orbital) for orbital in data.orbitals))),
        made_from=levels,
    )


def _reference_levels(data: RadialData, source: Source) -> tuple[ReferenceLevel, ...]:
    """Those of the orbitals, or of the free text if only that has them or their energies."""
    levels = [ReferenceLevel(o.l, o.occupation, o.printed) for o in data.orbitals]
    levels = levels or [ReferenceLevel(*pair) for pair in echoed_configuration(source.text)]
    table = printed_levels(source.text)

    def filled(some: list[ReferenceLevel]) -> list[tuple[int, float]]:
        return sorted((level.l, level.occupation) for level in some if level.occupation > 0)

    if not any(level.printed for level in levels) and filled(table) == filled(levels):
        levels = table
    # More electrons than an anion's can only come from a free text that was edited.
    return tuple(levels) if sum(n for _, n in filled(levels)) < data.valence + 2 else ()


def _projectors(data: RadialData) -> tuple[Projector, ...]:
    require(
        np.allclose(data.coupling, data.coupling.T, rtol=_PRINTED, atol=ROUNDING),
        f"The projectors' coupling matrix is not symmetric. {FETCH_AGAIN}",
    )
    projectors = []
    for l in sorted({l for l, _ in data.projectors}):
        members = [i for i, (own, _) in enumerate(data.projectors) if own == l]
        functions = np.array([data.projectors[i][1] for i in members])
        for strength, values in diagonalize(data.coupling[np.ix_(members, members)], functions):
            if table := _table(data.r, values, l, power=1):
                projectors.append(Projector(table, strength))
    return tuple(projectors)


def _density(r: Array, radial_density: Array) -> Table | None:
    """ρ(r), continued as an exponential where the mesh ends before the atom does."""
    table = _table(r, radial_density / (4 * np.pi), 0, power=2)
    if table is None or not 0 < table.values[-1] < table.values[-2]:
        return table
    ratio = table.values[-1] / table.values[-2]
    tail = table.values[-1] * ratio ** np.arange(1, round(_RANGE / _STEP) - len(table.values))
    return Table(0, _STEP, np.concatenate([table.values, tail[tail > _NEGLIGIBLE]]))


def _bound_orbital(r: Array, orbital: Orbital) -> Table | None:
    """R(r), normalised; None for a scattering state, which has not decayed where it ends."""
    if orbital.occupation < 0 or orbital.l > MAX_L:
        return None
    table = _table(r, orbital.values, orbital.l, power=1)
    if table is None:
        return None
    probability = (_STEP * np.arange(len(table.values)) * table.values) ** 2
    norm = _STEP * probability.sum()
    if abs(norm - 1) > _NORM_TOLERANCE or probability[-1] > _DECAYED * probability.max():
        return None
    return Table(orbital.l, _STEP, table.values / math.sqrt(norm))


def _table(r: Array, values: Array, l: int, power: int) -> Table | None:
    """g(r) from r^power g(r), as far as it matters; None if it is zero throughout."""
    if power and r[0] == 0:
        r, values = r[1:], values[1:]
    significant = np.flatnonzero(np.abs(values) > _NEGLIGIBLE * np.abs(values).max())
    if not significant.size:
        return None
    end = r[min(significant[-1] + 1, len(r) - 1)]
    return Table(l, _STEP, _resample(r, values / r**power, l, max(end, _SHORTEST_TABLE)))


def _resample(r: Array, values: Array, l: int, end: float) -> Array:
    """Values on the uniform mesh up to ``end``, from a quintic spline of parity (-1)^l."""
    # Logarithmic meshes crowd at the origin, where the spline would only amplify rounding.
    _, spread = np.unique(np.round(r / _CLOSEST_KNOTS), return_index=True)
    r, values = r[spread], values[spread]
    positive = r > 0
    spline = scipy.interpolate.make_interp_spline(
        np.concatenate([-r[positive][::-1], r]),
        np.concatenate([(-1) ** l * values[positive][::-1], values]),
        k=5,
    )
    return spline(_STEP * np.arange(int(min(end, r[-1], _RANGE) / _STEP + _PRINTED) + 1))


def _guess_kmax(local: TabulatedIon, projectors: Sequence[Projector]) -> float:
    """Where the second-order energy ∫ |⟨k|V|ψ⟩|² / (k²/2) d³k / (2π)³ of the tail becomes small.

    With no orbitals at hand, ψ is given a value of 1 at the nucleus for the local part, and full
    overlap with each projector.
    """
    k = np.arange(_HIGHEST_K, _LOWEST_K, -_K_STEP)
    squared = local.transform(k) ** 2
    r = _STEP * np.arange(round(_CORE_RANGE / _STEP))
    for projector in projectors:
        amplitude = projector.strength * projector.function.transform(k)
        norm = _STEP * np.sum((r * projector.function(r)) ** 2)
        squared += norm * amplitude**2 / (4 * np.pi)
    tail = _K_STEP * np.cumsum(squared) / np.pi**2
    return _K_MARGIN + float(k[tail < _TAIL_ENERGY].min(initial=k[0]))
