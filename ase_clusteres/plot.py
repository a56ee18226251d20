"""Pictures of a finished calculation: slices, level diagrams and the density of states.

Each function draws on ``ax``, or on a new figure, and returns the Axes. None calls ``show``.
"""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from ase.data import chemical_symbols
from ase.data.colors import jmol_colors
from ase.units import Bohr
from scipy.optimize import isotonic_regression

from ase_clusteres._errors import InputError
from ase_clusteres._input.arguments import checked_band
from ase_clusteres._output.dos import density_of_states
from ase_clusteres._output.grids import Sampler
from ase_clusteres._output.planes import IN_PLANE, chosen_plane
from ase_clusteres._protocol import ground_state_of
from ase_clusteres.calculator import ClusterES
from ase_clusteres.solver.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["density_slice", "dos", "levels"]

_PIXELS = 241
_QUANTITIES = {
    "density": (3, "Density (Å$^{-3}$)"),
    "spin_density": (3, "Spin density (Å$^{-3}$)"),
    "wave_function": (1.5, "Orbital (Å$^{-3/2}$)"),
}
"""The power of length in each one's unit, and its label."""
_FULL, _PARTIAL, _EMPTY = "#1f4e8c", "#d1701c", "#8a8a8a"
_FONT_SIZE = 9
_DEGENERATE = 0.01
"""In eV. Orbitals with one label that lie closer than this are drawn as one level."""
_WIDTHS = 1e-6, 100
"""In eV. A level's width outside this range is a mistake."""
_SEMICORE_GAP = 18
"""In eV. The levels under so wide a gap are semicore, and would squeeze the rest into a corner."""


def density_slice(
    calc: ClusterES,
    quantity: str = "density",
    *,
    band: int | str | None = None,
    spin: int | None = None,
    plane: str | Sequence[int] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Contours in a plane, with the atoms that lie in it.

    Args:
        calc: A calculator that has results.
        quantity: ``density``, ``spin_density`` or ``wave_function``.
        band: Which wave function: its index, or a name such as ``"homo"`` or ``"lumo+1"``.
        spin: By default both for the density, and 0 for a wave function.
        plane: ``"xy"``, ``"xz"`` or ``"yz"``, through the centre of the sphere, or the indices of
            three atoms. By default the plane that holds the most atoms or, for an orbital that
            vanishes there, one at right angles to it.
        ax: Where to draw.
    """
    if not isinstance(quantity, str) or quantity not in _QUANTITIES:
        raise InputError(f"quantity must be one of {', '.join(_QUANTITIES)}, not {quantity!r}.")
    found = ground_state_of(calc)
    sample = Sampler(found, calc.atoms).function(quantity, spin, band)
    positions, center = found.system.positions * Bohr, found.plan.structure.center * Bohr
    point, axes = chosen_plane(plane, positions, center)
    reach = np.linalg.norm(positions - center, axis=1).max()
    vacuum = found.plan.resolution.radius * Bohr - reach
    margin = max(0.5 * vacuum, 1.2)
    steps = np.linspace(-1, 1, _PIXELS) * (reach + margin)
    mesh = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

    planes = [(point, axes)]
    if band is not None and plane is None:
        for turned in axes[[0, 2, 1]], axes[[2, 1, 0]]:
            planes.append((positions[abs((positions - center) @ turned[2]).argmin()], turned))
    planes = [(center + (point - center) @ axes[2] * axes[2], axes) for point, axes in planes]
    points = np.concatenate([middle + mesh @ axes[:2] for middle, axes in planes])
    power, label = _QUANTITIES[quantity]
    slices = sample(points).reshape(-1, _PIXELS, _PIXELS) / Bohr**power
    peaks = abs(slices).max(axis=(1, 2))
    best = 0 if peaks[0] >= 0.3 * peaks.max() else int(peaks.argmax())
    middle, axes = planes[best]

    ax = _axes(ax, (5.4, 4.4))
    # Along one of the user's axes, the ticks are the user's coordinates.
    aligned = axes[:2].max(axis=1) > 1 - 1e-6
    shift = axes[:2] @ middle * aligned
    _draw_contours(ax, steps + shift[:, None], slices[best], quantity != "density", label)
    numbers = [pseudo.number for pseudo in found.system.pseudos]
    _draw_atoms(ax, numbers, (positions - middle) @ axes.T + [*shift, 0])
    x, y = (f"${'xyz'[axes[i].argmax()] if aligned[i] else 'uv'[i]}$ (Å)" for i in range(2))
    ax.set(xlabel=x, ylabel=y, aspect="equal")
    if band is not None:
        band = checked_band(found, spin or 0, band)
        irrep, energy = calc.get_irreps(spin or 0)[band], calc.get_eigenvalues(0, spin or 0)[band]
        ax.set_title(f"Band {band}: {_typeset(irrep)}, ${energy:.2f}$ eV")
    return ax


def levels(
    calc: ClusterES, *, window: tuple[float, float] | None = None, ax: "Axes | None" = None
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


def dos(calc: ClusterES, width: float = 0.1, ax: "Axes | None" = None) -> "Axes":
    """The density of states, in all and by element and angular momentum. Spin down points down.

    It holds the bands that were computed, so raise ``nbands`` to see more above the LUMO. Semicore
    levels are drawn too, but lie outside the limits of the x axis.

    Args:
        calc: A calculator that has results.
        width: In eV. Each level is a Gaussian, exp(-(E - ε)²/width²), as in ``ase.dft.DOS``.
        ax: Where to draw.
    """
    if not isinstance(width, Real) or not _WIDTHS[0] <= width <= _WIDTHS[1]:
        raise InputError(f"width must be a positive energy in eV, such as 0.1, not {width!r}.")
    energies, curves = density_of_states(ground_state_of(calc), float(width))
    ax, total = _axes(ax, (6.4, 4.0)), curves.pop("total")
    for spin, sign in enumerate((1, -1)[: len(total)]):
        hidden = "_" * spin  # Matplotlib keeps such labels out of the legend.
        ax.fill_between(energies, sign * total[spin], color="0.88", linewidth=0)
        ax.plot(energies, sign * total[spin], color="0.55", linewidth=0.7, label=f"{hidden}total")
        for number, (name, curve) in enumerate(curves.items()):
            # There are ten colours.
            style = f"C{number % 10}{'-' if number < 10 else ':'}"
            ax.plot(energies, sign * curve[spin], style, linewidth=1.2, label=hidden + name)
    ax.axhline(0, color="k", linewidth=1.2)
    ax.axvline(calc.get_fermi_level(), color="k", linewidth=0.8, dashes=(4, 3), label="Fermi level")

    deep = (np.diff(energies) > _SEMICORE_GAP) & (energies[1:] < calc.get_homo_lumo()[0])
    shown = energies > energies[:-1][deep].max(initial=-np.inf)
    low, high, peak = energies[shown][0], energies[-1], 1.08 * total[:, shown].max()
    margin = 0.03 * (high - low)
    ax.set(xlim=(low - margin, high + margin), ylim=(-peak * (len(total) - 1), peak))
    ax.set(xlabel="Energy from the vacuum (eV)", ylabel="States per eV")
    if len(total) == 2:
        for text, height in ("Spin up", 0.96), ("Spin down", 0.04):
            ax.text(0.015, height, text, transform=ax.transAxes, va="center", fontsize=_FONT_SIZE)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=_FONT_SIZE)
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


def _draw_contours(ax: "Axes", ticks: Array, values: Array, signed: bool, label: str) -> None:
    from matplotlib.ticker import MaxNLocator

    peak = max(abs(values).max(), 1e-6)
    locator = MaxNLocator(26 if signed else 20, steps=[1, 2, 2.5, 5, 10])
    heights = np.asarray(locator.tick_values(-peak * signed, peak))
    # No contour at zero, where it would trace the rounding errors.
    lines = heights[abs(heights) > 1e-6 * peak]
    filled = ax.contourf(
        *ticks, values, lines if signed else heights, cmap="RdBu_r" if signed else "Blues"
    )
    if not signed:
        filled.set_clim(heights[1] / 2, 1.1 * heights[-1])
    if abs(values).max() > abs(lines).min():
        ax.contour(*ticks, values, lines, colors="0.2", linewidths=0.4)
    marks = MaxNLocator(8, steps=[1, 2, 5, 10])
    ax.figure.colorbar(filled, cax=ax.inset_axes((1.04, 0, 0.045, 1)), label=label, ticks=marks)


def _draw_atoms(ax: "Axes", numbers: list[int], coordinates: Array) -> None:
    """Mark the atoms in the plane, given as [atom, (along, up, normal)]."""
    from matplotlib.patheffects import withStroke

    shown = np.flatnonzero(abs(coordinates[:, 2]) < IN_PLANE)
    colors = jmol_colors[np.minimum(numbers, len(jmol_colors) - 1)][shown]
    x, y, _ = coordinates[shown].T
    ax.scatter(x, y, s=22, c=colors, edgecolors="k", linewidths=0.6, zorder=3)
    for atom in shown if shown.size <= 40 else ():
        ax.annotate(
            chemical_symbols[numbers[atom]],
            tuple(coordinates[atom, :2]),
            xytext=(5, 5),
            textcoords="offset points",
            fontsize=_FONT_SIZE,
            path_effects=[withStroke(linewidth=2, foreground="w")],
        )


def _distinct_levels(calc: ClusterES, spin: int) -> list[tuple[float, str, int, float]]:
    """Each level's energy, label, degeneracy, and electrons per orbital; lowest first."""
    energies, irreps = calc.get_eigenvalues(spin=spin), np.array(calc.get_irreps(spin))
    occupations = calc.get_occupation_numbers(spin=spin)
    starts = [0]
    for band in range(1, energies.size):
        if energies[band] - energies[starts[-1]] > _DEGENERATE or irreps[band] != irreps[band - 1]:
            starts.append(band)
    return [
        (energies[bands].mean(), str(irreps[bands[0]]), bands.size, occupations[bands].mean())
        for bands in np.split(np.arange(energies.size), starts[1:])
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
    heights = (
        np.clip(
            heights, low + 0.02 * (high - low), high - 0.02 * (high - low) - stack.max(initial=0)
        )
        + stack
    )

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
