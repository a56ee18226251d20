"""Bond lengths and sizes from a scan of the energy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms
from ase.calculators.calculator import CalculationFailed
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ase_clusteres._errors import InputError
from ase_clusteres._input.scans import Scan, bond_scan, scale_scan
from ase_clusteres._protocol import with_one_basis
from ase_clusteres.calculator import ClusterES
from ase_clusteres.solver.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Fit", "NoMinimumError", "fit_bond_length", "fit_scale"]

_WINDOW = 7
"""Only so many points around the lowest are fitted: a polynomial cannot follow dissociation."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The minimum of the free energy along a scan. x is a length in Å, or a scale factor.

    Attributes:
        minimum: The x of least energy.
        energy: The energy there, in eV.
        curvature: d²E/dx² there.
        points: Each x that was computed, ascending.
        energies: The energy at each.
    """

    minimum: float
    energy: float
    curvature: float
    points: Array
    energies: Array
    _curve: Polynomial = field(repr=False)
    """The energy as a function of 1/x."""
    _label: str = field(repr=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the points, the fitted curve and its minimum, on ``ax`` or in a new figure."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        x = 1 / self._curve.linspace(200)[0]
        (line,) = ax.plot(x, self._curve(1 / x), label="fit")
        ax.plot(self.points, self.energies, "o", color=line.get_color(), label="computed")
        label = f"minimum at {self.minimum:.4f}"
        ax.plot(self.minimum, self.energy, "k+", markersize=14, label=label)
        ax.set(xlabel=self._label, ylabel="Free energy (eV)")
        ax.ticklabel_format(useOffset=False)
        ax.legend()
        return ax


class NoMinimumError(CalculationFailed, ValueError):
    """The scanned range holds no minimum. ``points`` and ``energies`` are what was computed."""

    points: Array
    energies: Array


def fit_bond_length(atoms: Atoms, i: int, j: int, lengths: ArrayLike) -> Fit:
    """Move atom ``j`` along the bond from atom ``i`` to each of ``lengths``, in Å, and fit.

    It uses ``atoms.calc``, ignores constraints, and leaves ``atoms`` as they are.
    """
    return run_scan(bond_scan(atoms, i, j, lengths, isinstance(atoms.calc, ClusterES)))


def fit_scale(atoms: Atoms, factors: ArrayLike) -> Fit:
    """Scale the positions about their centroid by each of ``factors``, and fit.

    It uses ``atoms.calc``, ignores constraints, and leaves ``atoms`` as they are.
    """
    return run_scan(scale_scan(atoms, factors, isinstance(atoms.calc, ClusterES)))


def run_scan(scan: Scan, progress: Callable[[float, float], None] = lambda x, energy: None) -> Fit:
    """Compute each point, tell ``progress`` of it, and fit. The command line shares this."""
    calc, images, energies = scan.atoms.calc, scan.images(), []
    if calc is None:
        raise InputError("The atoms have no calculator: set atoms.calc before the scan.")
    free = "free_energy" in getattr(calc, "implemented_properties", ())
    if isinstance(calc, ClusterES):
        calc = with_one_basis(calc, images)
    for image, point in zip(images, scan.points, strict=True):
        image.calc = calc
        energies.append(image.get_potential_energy(free, apply_constraint=False))
        progress(point, energies[-1])
    return _fit(scan.points, np.array(energies), scan.label)


def _fit(points: Array, energies: Array, label: str) -> Fit:
    """Least squares with a polynomial in 1/x, which follows a bond's skewed well better than x."""
    first = max(min(int(energies.argmin()) - _WINDOW // 2, points.size - _WINDOW), 0)
    inverse, near = 1 / points[first : first + _WINDOW], energies[first : first + _WINDOW]
    curve = Polynomial.fit(inverse, near, 4 if near.size == _WINDOW else min(3, near.size - 1))
    ends, roots = curve.domain, curve.deriv().roots()
    inside = [root.real for root in roots if root.imag == 0 and ends[0] < root.real < ends[1]]
    best = min(map(float, [*ends, *inside]), key=curve)
    if best in ends or np.ptp(near) == 0:
        raise _no_minimum(points, energies)
    curvature = curve.deriv(2)(best) * best**4
    return Fit(1 / best, float(curve(best)), float(curvature), points, energies, curve, label)


def _no_minimum(points: Array, energies: Array) -> NoMinimumError:
    side = "smaller" if energies[0] < energies[-1] else "larger"
    listed = ", ".join(f"{x:g}: {energy:.4f}" for x, energy in zip(points, energies, strict=True))
    error = NoMinimumError(
        f"The minimum lies outside the scanned range, {points[0]:g} to {points[-1]:g}: "
        f"scan {side} values. The energies in eV were {listed}."
    )
    error.points, error.energies = points, energies
    return error
