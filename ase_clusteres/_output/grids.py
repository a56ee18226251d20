"""Densities, orbitals and potentials at points, on uniform grids and in cube files."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from ase import Atoms
from ase.units import Bohr

from ase_clusteres._errors import ClusterESWarning, InputError
from ase_clusteres._input.arguments import check_spacing, checked_band, checked_spin
from ase_clusteres._machine import resources
from ase_clusteres._machine.faults import together
from ase_clusteres._output import cube
from ase_clusteres._output.atomic import checked_target
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.properties import sampling

_BYTES_PER_POINT = 200
"""The coordinates and values of a point, with the temporary arrays of sampling."""
_LEAST_MARGIN = 1.5
"""In Å. A face of the cell that is nearer to an atom cuts off a visible part of its density."""
_CUBE_SPACINGS = 0.1, 0.2
"""In Å. Finer cube files grow huge, and coarser ones look faceted."""
_ROUNDING = 1e-6
"""An edge that is a whole number of spacings, but for rounding, gets no further point."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """Lengths are in Å, in the user's frame; the sampled values are in atomic units."""

    found: GroundState
    atoms: Atoms | None
    """Their cell, if it has three vectors, is the box of the uniform grids."""

    def function(
        self, quantity: str, spin: int | None = None, band: int | str | None = None
    ) -> Callable[[Array], Array]:
        """The quantity as a function of points [point, xyz]. The arguments are checked now."""
        evaluate, arguments = self._recipe(quantity, spin, band)
        processes = self.found.processes

        def sample(points: Array) -> Array:
            with together(processes.world), processes.threads.running():
                return evaluate(self.found.state, points / Bohr, *arguments)

        return sample

    def box(self, spacing: float) -> tuple[Array, Array]:
        """The origin and the edge vectors of the cell, or else of a cube around the sphere."""
        check_spacing(spacing)
        if self.atoms is not None and self.atoms.cell.rank == 3:
            return np.zeros(3), np.array(self.atoms.cell)
        plan = self.found.plan
        side = np.ceil(2 * plan.resolution.radius * Bohr / spacing) * spacing
        return plan.structure.center * Bohr - side / 2, side * np.eye(3)

    def on_grid(
        self, spacing: float, quantity: str, spin: int | None = None, band: int | str | None = None
    ) -> Array:
        """The quantity on a uniform grid that spans the box, [i, j, k]."""
        return self._fill_box(self.function(quantity, spin, band), spacing)

    def write_cube(
        self,
        path: str | os.PathLike[str],
        spacing: float | None,
        quantity: str,
        spin: int | None,
        band: int | str | None,
    ) -> None:
        """Write the quantity to a cube file. By default the spacing resolves the shortest wave."""
        sample, system = self.function(quantity, spin, band), self.found.system
        if spacing is None:
            half_wave = np.pi / self.found.plan.resolution.kmax * Bohr
            spacing = float(np.clip(half_wave, *_CUBE_SPACINGS))
        origin, edges = self.box(spacing)
        numbers = [pseudo.number for pseudo in system.pseudos]
        atoms = Atoms(numbers, system.positions * Bohr, cell=edges)
        if band is not None:
            band = checked_band(self.found, spin or 0, band)
        which = "".join(
            f", {k} {v:d}" for k, v in [("band", band), ("spin", spin)] if v is not None
        )
        title = f"ClusterES {quantity}{which}, in {cube.UNITS[quantity]}"

        world = self.found.processes.world
        _on_first_rank(world, lambda: checked_target(path))
        values = self._fill_box(sample, spacing)
        _on_first_rank(world, lambda: cube.write(path, atoms, origin, values, title))

    def _recipe(
        self, quantity: str, spin: int | None, band: int | str | None
    ) -> tuple[Callable[..., Array], tuple[object, ...]]:
        """The function that samples a quantity, and its arguments after the points."""
        if not isinstance(quantity, str) or quantity not in cube.UNITS:
            raise InputError(f"quantity must be one of {', '.join(cube.UNITS)}, not {quantity!r}.")
        if band is not None and quantity != "wave_function":
            raise InputError(f"The {quantity} has no band: ask for quantity='wave_function'.")
        if spin is not None and quantity in ("spin_density", "electrostatic_potential"):
            raise InputError(f"The {quantity} belongs to both spins: leave spin out.")
        if quantity == "electrostatic_potential":
            return sampling.electrostatic_potential, ()
        if quantity == "density":
            return sampling.density, (self._shares(spin),)
        if quantity == "spin_density":
            return sampling.density, (self._shares(0) - self._shares(1),)
        spin = checked_spin(self.found.system, 0 if spin is None else spin)
        if quantity == "effective_potential":
            return sampling.effective_potential, (spin,)
        return sampling.orbital, (spin, checked_band(self.found, spin, band))

    def _shares(self, spin: int | None) -> Array:
        """How much of each of the solver's densities belongs to ``spin``."""
        spins = self.found.system.spins
        if spin is None:
            return np.ones(spins)
        if not isinstance(spin, Integral) or spin not in (0, 1):
            raise InputError(f"spin must be 0, 1, or None for both, not {spin!r}.")
        return np.eye(2)[int(spin)] if spins == 2 else np.array([0.5])

    def _fill_box(self, sample: Callable[[Array], Array], spacing: float) -> Array:
        origin, edges = self.box(spacing)
        shape = np.maximum(np.ceil(np.linalg.norm(edges, axis=1) / spacing - _ROUNDING), 1)
        needed = shape.prod() * _BYTES_PER_POINT
        available = resources.available_memory(self.found.processes.world)
        if needed > available:
            raise MemoryError(
                f"A grid of {shape.prod():.3g} points needs {needed / 1e9:.3g} GB, and "
                f"{available / 1e9:.3g} GB are available. Raise spacing, or give a smaller cell."
            )
        _warn_if_cut(self.found.system.positions * Bohr - origin, edges)
        counts = tuple(shape.astype(int))
        points = origin + np.indices(counts).reshape(3, -1).T @ (edges / shape[:, None])
        return sample(points).reshape(counts)


def _on_first_rank(world: Communicator, action: Callable[[], object]) -> None:
    """Work on a file. The other ranks wait for it, and raise the same error if it fails."""
    failure = None
    with together(world):
        try:
            if world.rank == 0:
                action()
        except OSError as error:
            failure = error
        if failure := world.broadcast(failure):
            raise failure


def _warn_if_cut(positions: Array, edges: Array) -> None:
    """Warn if an atom lies outside the box at the origin, or close to a face of it."""
    reciprocal = np.linalg.inv(edges)
    fractions = positions @ reciprocal
    margins = np.minimum(fractions, 1 - fractions) / np.linalg.norm(reciprocal, axis=0)
    if margins.min() < _LEAST_MARGIN:
        warnings.warn(
            f"The grid misses part of the molecule: atom {margins.min(axis=1).argmin()} lies "
            f"outside the cell or within {_LEAST_MARGIN} Å of a face. Call atoms.center(vacuum=4), "
            "or remove the cell to get a box around the whole sphere.",
            ClusterESWarning,
            stacklevel=5,
        )
