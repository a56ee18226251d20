"""Pictures of a finished calculation: slices through the density, and level diagrams.

Each function draws on ``ax``, or on a new figure, and returns the Axes. None calls ``show``.
"""

from collections.abc import Sequence
from itertools import combinations
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from ase.data import chemical_symbols
from ase.data.colors import jmol_colors
from ase.units import Bohr
from scipy.optimize import isotonic_regression

from ase_clusteres._errors import InputError
from ase_clusteres.solver.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ase_clusteres.calculator import ClusterES

__all__ = ["density_slice", "levels"]

_PIXELS = 241
_IN_PLANE = 0.15
"""An atom within this many Å of a plane lies in it."""
_CANDIDATES = 24
"""The default plane passes through three of this many atoms."""
_QUANTITIES = {
    "density": (3, "Density (Å$^{-3}$)"),
    "spin_density": (3, "Spin density (Å$^{-3}$)"),
    "wave_function": (1.5, "Orbital (Å$^{-3/2}$)"),
}
"""The power of length in each one's unit, and its label."""
_FULL, _PARTIAL, _EMPTY = "#1f4e8c", "#d1701c", "#8a8a8a"
_FONT_SIZE = 9
_DEGENERATE = 2e-3
"""In eV. With no symmetry imposed, the grid splits a level by less than this."""


def density_slice(
    calc: "ClusterES",
    quantity: str = "density",
    *,
    band: int | None = None,
    spin: int | None = None,
    plane: str | Sequence[int] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Contours in a plane, with the atoms that lie in it.

    Args:
        calc: A calculator that has results.
        quantity: ``density``, ``spin_density`` or ``wave_function``.
        band: Which wave function.
        spin: By default both for the density, and 0 for a wave function.
        plane: ``"xy"``, ``"xz"`` or ``"yz"``, through the centre of the sphere, or the indices of
            three atoms. By default the plane that holds the most atoms or, for an orbital that
            vanishes there, one at right angles to it.
        ax: Where to draw.
    """
    if not isinstance(quantity, str) or quantity not in _QUANTITIES:
        raise InputError(f"quantity must be one of {', '.join(_QUANTITIES)}, not {quantity!r}.")
    sample, state = calc._sampler(quantity, spin, band), calc._solution().state
    positions, center = state.system.positions * Bohr, state.structure.center * Bohr
    point, axes = _chosen_plane(plane, positions, center)
    reach = np.linalg.norm(positions - center, axis=1).max()
    vacuum = state.discretization.resolution.radius * Bohr - reach
    steps = np.linspace(-1, 1, _PIXELS) * (reach + min(max(0.45 * vacuum, 1.5), vacuum))
    mesh = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

    turns = [[0, 1, 2], [0, 2, 1], [2, 1, 0]] if band is not None and plane is None else [[0, 1, 2]]
    middles = [center + (point - center) @ axes[t[2]] * axes[t[2]] for t in turns]
    points = [middle + mesh @ axes[t[:2]] for middle, t in zip(middles, turns, strict=True)]
    power, label = _QUANTITIES[quantity]
    slices = sample(np.concatenate(points)).reshape(-1, _PIXELS, _PIXELS) / Bohr**power
    peaks = abs(slices).max(axis=(1, 2))
    best = int(np.argmax(peaks >= 0.3 * peaks.max()))
    axes, middle = axes[turns[best]], middles[best]

    ax = _axes(ax, (5.4, 4.4))
    # Along one of the user's axes, the ticks are the user's coordinates.
    aligned = axes[:2].max(axis=1) > 1 - 1e-6
    shift = axes[:2] @ middle * aligned
    _draw_contours(ax, steps + shift[:, None], slices[best], quantity != "density", label)
    numbers = [pseudo.number for pseudo in state.system.pseudos]
    _draw_atoms(ax, numbers, (positions - middle) @ axes.T + [*shift, 0])
    x, y = (f"${'xyz'[axes[i].argmax()] if aligned[i] else 'uv'[i]}$ (Å)" for i in range(2))
    ax.set(xlabel=x, ylabel=y, aspect="equal")
    if band is not None:
        irrep, energy = calc.get_irreps(spin or 0)[band], calc.get_eigenvalues(0, spin or 0)[band]
        ax.set_title(f"Band {band}: {_typeset(irrep)}, ${energy:.2f}$ eV")
    return ax


def levels(
    calc: "ClusterES", *, window: tuple[float, float] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """A level diagram: a dash for each orbital, with its electrons and its level's label.

    Args:
        calc: A calculator that has results.
        window: The lowest and the highest energy to show, in eV. By default the highest 20 levels
            or so, which is as many as can be labelled.
        ax: Where to draw.
    """
    spins = calc.get_number_of_spins()
    columns = [_distinct_levels(calc, spin) for spin in range(spins)]
    if window is None:
        window = max(c[-20][0] - 1e-3 if len(c) > 20 else -np.inf for c in columns), np.inf
    if np.shape(window) != (2,) or not all(isinstance(energy, Real) for energy in window):
        raise InputError(f"window must be two energies in eV, not {window!r}.")
    columns = [[level for level in c if window[0] <= level[0] <= window[1]] for c in columns]
    energies = [level[0] for column in columns for level in column]
    if not energies:
        raise InputError(f"No level lies in the window {window!r}: widen it.")

    ax = _axes(ax, (1.4 + 2.4 * spins, 5.6))
    margin = max(0.06 * np.ptp(energies), 0.1)
    limits = min(energies) - margin, max(energies) + margin
    ax.set(xlim=(0, spins), ylim=limits, ylabel="Energy (eV)")
    widest = max(level[2] for column in columns for level in column)
    for spin, column in enumerate(columns):
        _draw_levels(ax, column, spin, 2 / spins, 0.56 / max(widest, 3))
    ax.set_xticks(np.arange(spins) + 0.34, ["Spin up", "Spin down"] if spins == 2 else [""])
    ax.tick_params(axis="x", length=0)
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    return ax


def _axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _typeset(irrep: str) -> str:
    """A Mulliken label with its subscripts, Greek letters and signs in their places."""
    name = irrep.rstrip("+-'\"")
    marks = irrep[len(name) :].replace('"', "''")
    greek = next((g for g in ("sigma", "pi", "delta", "phi", "gamma") if name.startswith(g)), None)
    letter = f"\\{greek}" if greek else name[0]
    subscript = name[len(greek or letter) :].lstrip("_")
    lower = f"_{{\\mathrm{{{subscript}}}}}" if subscript else ""
    upper = f"^{{{marks}}}" if marks in ("+", "-") else marks
    return f"$\\mathrm{{{letter}}}{lower}{upper}$"


def _chosen_plane(
    plane: str | Sequence[int] | None, positions: Array, center: Array
) -> tuple[Array, Array]:
    """A point of the plane, and three axes: two within it, and its normal."""
    if isinstance(plane, str) and plane in ("xy", "xz", "yz"):
        first, second = ("xyz".index(letter) for letter in plane)
        return center, np.eye(3)[[first, second, 3 - first - second]]
    if plane is None:
        point, normal = _fullest_plane(positions, center)
    else:
        atoms = np.asarray(plane)
        if (
            atoms.shape != (3,)
            or atoms.dtype.kind not in "iu"
            or abs(atoms).max() >= len(positions)
        ):
            raise InputError(
                f"plane must be 'xy', 'xz', 'yz' or three atoms' indices, not {plane!r}."
            )
        point, normal = positions[atoms[0]], _normal(*positions[atoms])
        if not normal.any():
            raise InputError(f"Atoms {plane!r} lie on a line: choose three that span a plane.")
    # The user's two axes that lie nearest to the plane, made orthonormal within it.
    nearest = np.delete(np.eye(3), abs(normal).argmax(), axis=0)
    frame, triangle = np.linalg.qr(np.vstack([normal, nearest]).T)
    return point, (frame * np.sign(np.diag(triangle))).T[[1, 2, 0]]


def _normal(a: Array, b: Array, c: Array) -> Array:
    """The unit normal of a triangle, or zero if its corners lie on a line."""
    normal = np.cross(b - a, c - a)
    area = np.linalg.norm(normal)
    return normal / area if area > 1e-2 else np.zeros(3)


def _fullest_plane(positions: Array, center: Array) -> tuple[Array, Array]:
    """A point and the normal of the plane with the most atoms; of equals, the most central."""
    inner = positions[np.argsort(np.linalg.norm(positions - center, axis=1))[:_CANDIDATES]]
    planes = [(center, normal) for normal in np.eye(3)[::-1]]
    planes += [(a, _normal(a, b, c)) for a, b, c in combinations(inner, 3)]
    planes += [(inner[0], _normal(inner[0], inner[-1], inner[0] + axis)) for axis in np.eye(3)]
    # A plane near the surface may hold many atoms, but it shows little of a cluster.
    depth = max(0.3 * np.linalg.norm(positions - center, axis=1).max(), 0.7)

    def merit(plane: tuple[Array, Array]) -> tuple[bool, int, float]:
        point, normal = plane
        height = abs((center - point) @ normal)
        held = int(np.sum(abs((positions - point) @ normal) < _IN_PLANE))
        return bool(normal.any() and height < depth), held, -round(height, 2)

    return max(planes, key=merit)


def _draw_contours(ax: "Axes", ticks: Array, values: Array, signed: bool, label: str) -> None:
    from matplotlib.ticker import MaxNLocator

    peak = max(abs(values).max(), 1e-6)
    locator = MaxNLocator(20 if signed else 14, steps=[1, 2, 2.5, 5, 10])
    heights = np.asarray(locator.tick_values(-peak * signed, peak))
    # No contour at zero, where it would trace the rounding errors.
    lines = heights[abs(heights) > 1e-6 * peak]
    filled = ax.contourf(
        *ticks, values, lines if signed else heights, cmap="RdBu_r" if signed else "Blues"
    )
    if abs(values).max() > abs(lines).min():
        ax.contour(*ticks, values, lines, colors="0.2", linewidths=0.4)
    marks = MaxNLocator(8, steps=[1, 2, 5, 10])
    ax.figure.colorbar(filled, cax=ax.inset_axes((1.04, 0, 0.045, 1)), label=label, ticks=marks)


def _draw_atoms(ax: "Axes", numbers: list[int], coordinates: Array) -> None:
    """Mark the atoms in the plane, given as [atom, (along, up, normal)]."""
    from matplotlib.patheffects import withStroke

    shown = np.flatnonzero(abs(coordinates[:, 2]) < _IN_PLANE)
    colors = jmol_colors[np.minimum(numbers, len(jmol_colors) - 1)][shown]
    ax.scatter(*coordinates[shown, :2].T, s=22, c=colors, edgecolors="k", linewidths=0.6, zorder=3)
    for atom in shown if shown.size <= 40 else ():
        ax.annotate(
            chemical_symbols[numbers[atom]],
            tuple(coordinates[atom, :2]),
            xytext=(4, 4),
            textcoords="offset points",
            fontsize=_FONT_SIZE,
            path_effects=[withStroke(linewidth=2, foreground="w")],
        )


def _distinct_levels(calc: "ClusterES", spin: int) -> list[tuple[float, str, int, float]]:
    """Each level's energy, label, degeneracy, and electrons per orbital; lowest first."""
    energies, irreps = calc.get_eigenvalues(spin=spin), np.array(calc.get_irreps(spin))
    occupations = calc.get_occupation_numbers(spin=spin)
    distinct = (np.diff(energies) > _DEGENERATE) | (irreps[1:] != irreps[:-1])
    return [
        (energies[bands].mean(), str(irreps[bands[0]]), bands.size, occupations[bands].mean())
        for bands in np.split(np.arange(energies.size), np.flatnonzero(distinct) + 1)
        if bands.size
    ]


def _draw_levels(
    ax: "Axes", column: list[tuple[float, str, int, float]], left: float, full: float, pitch: float
) -> None:
    """One spin's levels, between x = ``left`` and ``left`` + 1; ``full`` electrons fill a dash."""
    # The labels go as near to their levels as they can while they keep a line's height apart.
    low, high = ax.get_ylim()
    line = 1.45 * _FONT_SIZE * ax.figure.dpi / 72 / ax.bbox.height
    stack = np.arange(len(column)) * min(line, 0.96 / max(len(column), 1)) * (high - low)
    heights = isotonic_regression(np.array([level[0] for level in column]) - stack).x
    heights = np.clip(heights, low, high - 0.02 * (high - low) - stack.max(initial=0)) + stack

    for (energy, irrep, count, occupation), height in zip(column, heights, strict=True):
        share = occupation / full
        color = _FULL if share > 0.995 else _EMPTY if share < 0.005 else _PARTIAL
        middles = left + 0.34 + pitch * (np.arange(count) - (count - 1) / 2)
        ends = middles + 0.42 * pitch
        ax.hlines([energy] * count, middles - 0.42 * pitch, ends, color=color, linewidth=1.8)
        leader = [ends[-1] + 0.015, left + 0.63, left + 0.69]
        ax.plot(leader, [energy, energy, height], color="0.8", linewidth=0.5, zorder=1)
        electrons = f" ({round(count * occupation, 2):g})" if color != _EMPTY else ""
        text = _typeset(irrep) + electrons
        ax.text(left + 0.7, height, text, color=color, fontsize=_FONT_SIZE, va="center")
