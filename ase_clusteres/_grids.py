"""The calculator's methods that sample densities, orbitals and potentials."""

import os
import warnings
from collections.abc import Callable
from numbers import Integral, Real

import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree
from numpy.typing import ArrayLike

from ase_clusteres._errors import ClusterESWarning, InputError
from ase_clusteres._machine import resources
from ase_clusteres._output import cube
from ase_clusteres._output.atomic import checked_target
from ase_clusteres._results import Results
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.properties import sampling
from ase_clusteres.solver.properties.multipoles import multipoles

Sampler = Callable[[Array], Array]
"""From points [point, xyz] in Å to a quantity's values there, in atomic units."""

_BYTES_PER_POINT = 200
_LARGEST_MULTIPOLE = 32
_FARTHEST = 1e100
_LEAST_MARGIN = 1.5
"""In Å. A face of the cell that is nearer to an atom cuts off a visible part of its density."""


class GridResults(Results):
    """Everything is in eV and Å, and in the user's frame."""

    atoms: Atoms | None

    def get_grid(self, spacing: float = 0.2) -> tuple[Array, Array]:
        """The origin (3,) and the edge vectors (3, 3) of the box that the uniform grids span.

        Point (i, j, k) of an array of shape n is at ``origin + (i, j, k) / n @ edges``. The box is
        the atoms' cell if that has three vectors, and else a cube around the sphere.
        """
        if not isinstance(spacing, Real) or not 1e-6 <= spacing < 1e6:
            raise InputError(
                f"spacing must be a positive length in Å, such as 0.2, not {spacing!r}."
            )
        state = self._solution().state
        if self.atoms is not None and self.atoms.cell.rank == 3:
            return np.zeros(3), np.array(self.atoms.cell)
        side = np.ceil(2 * state.discretization.resolution.radius * Bohr / spacing) * spacing
        return state.structure.center * Bohr - side / 2, side * np.eye(3)

    def get_density_at(self, points: ArrayLike, spin: int | None = None) -> Array:
        """The valence density in Å⁻³ at ``points`` (n, 3): of spin 0 or 1, or else of both."""
        return self._sampler("density", spin)(_checked_points(points)) / Bohr**3

    def get_pseudo_density(self, spin: int | None = None, spacing: float = 0.2) -> Array:
        """The valence density in Å⁻³ on the grid: of spin 0 or 1, or by default of both."""
        return self._on_grid(self._sampler("density", spin), spacing) / Bohr**3

    def get_pseudo_wave_function(
        self, band: int, kpt: int = 0, spin: int = 0, spacing: float = 0.2
    ) -> Array:
        """A real, normalized orbital in Å^(-3/2) on the grid, numbered as the eigenvalues are."""
        self._levels(spin, kpt)
        return self._on_grid(self._sampler("wave_function", spin, band), spacing) / Bohr**1.5

    def get_effective_potential(self, spin: int = 0, spacing: float = 0.2) -> Array:
        """An electron's local Kohn-Sham potential in eV on the grid, with any applied field."""
        return self._on_grid(self._sampler("effective_potential", spin), spacing) * Hartree

    def get_electrostatic_potential(self, spacing: float = 0.2) -> Array:
        """The potential of ions and electrons in volts on the grid: positive around a cation."""
        return self._on_grid(self._sampler("electrostatic_potential"), spacing) * Hartree

    def get_multipole_moments(self, lmax: int = 2) -> Array:
        """∫ ρ r^l Y_lm of the total charge about the origin, in e Å^l, at the index l² + l + m."""
        if not isinstance(lmax, Integral) or not 0 <= lmax <= _LARGEST_MULTIPOLE:
            raise InputError(
                f"lmax must be an integer from 0 to {_LARGEST_MULTIPOLE}, not {lmax!r}."
            )
        return multipoles(self._solution().state, lmax) * Bohr ** degrees_and_orders(lmax)[0]

    def write_cube(
        self,
        path: str | os.PathLike[str],
        quantity: str = "density",
        *,
        band: int | None = None,
        spin: int | None = None,
        spacing: float | None = None,
    ) -> None:
        """Write a Gaussian cube file, in atomic units.

        Args:
            path: The file.
            quantity: ``density``, ``spin_density``, ``wave_function``, ``effective_potential`` or
                ``electrostatic_potential``.
            band: Which wave function.
            spin: By default both for the density, and 0 for a wave function or a potential.
            spacing: In Å. By default from 0.1 to 0.2, as fine as the basis needs.
        """
        sample, state = self._sampler(quantity, spin, band), self._solution().state
        if spacing is None:
            spacing = float(np.clip(np.pi / state.discretization.resolution.kmax * Bohr, 0.1, 0.2))
        origin, edges = self.get_grid(spacing)
        numbers = [pseudo.number for pseudo in state.system.pseudos]
        atoms = Atoms(numbers, state.system.positions * Bohr, cell=edges)
        which = "".join(
            f", {k} {v:d}" for k, v in [("band", band), ("spin", spin)] if v is not None
        )
        title = f"ClusterES {quantity}{which}, in {cube.UNITS[quantity]}"

        world = state.discretization.processes.world
        _on_first_rank(world, lambda: checked_target(path))
        values = self._on_grid(sample, spacing)
        _on_first_rank(world, lambda: cube.write(path, atoms, origin, values, title))

    def _sampler(self, quantity: str, spin: int | None = None, band: int | None = None) -> Sampler:
        """Check the arguments now; the work is done when the result is called."""
        state, (function, arguments) = self._solution().state, self._recipe(quantity, spin, band)
        processes = state.discretization.processes

        def sample(points: Array) -> Array:
            with resources.together(processes.world), processes.threads.running():
                return function(state, points / Bohr, *arguments)

        return sample

    def _recipe(
        self, quantity: str, spin: int | None, band: int | None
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
        spin = self._check_spin(0 if spin is None else spin)
        if quantity == "effective_potential":
            return sampling.effective_potential, (spin,)
        count = self.get_number_of_bands()
        if not isinstance(band, Integral) or not 0 <= band < count:
            raise InputError(
                f"band must be an integer from 0 to {count - 1}, not {band!r}. "
                "For higher bands, raise nbands."
            )
        return sampling.orbital, (spin, int(band))

    def _shares(self, spin: int | None) -> Array:
        """How much of each of the solver's densities belongs to ``spin``."""
        spins = self.get_number_of_spins()
        if spin is None:
            return np.ones(spins)
        if not isinstance(spin, Integral) or spin not in (0, 1):
            raise InputError(f"spin must be 0, 1, or None for both, not {spin!r}.")
        return np.eye(2)[int(spin)] if spins == 2 else np.array([0.5])

    def _on_grid(self, sample: Sampler, spacing: float) -> Array:
        (origin, edges), state = self.get_grid(spacing), self._solution().state
        shape = np.maximum(np.ceil(np.linalg.norm(edges, axis=1) / spacing - 1e-6), 1)
        needed = shape.prod() * _BYTES_PER_POINT
        available = resources.available_memory(state.discretization.processes.world)
        if needed > available:
            raise MemoryError(
                f"A grid of {shape.prod():.3g} points needs {needed / 1e9:.3g} GB, and "
                f"{available / 1e9:.3g} GB are available. Raise spacing, or give a smaller cell."
            )
        _warn_if_cut(state.system.positions * Bohr - origin, edges)
        counts = tuple(shape.astype(int))
        points = origin + np.indices(counts).reshape(3, -1).T @ (edges / shape[:, None])
        return sample(points).reshape(counts)


def _on_first_rank(world: Communicator, action: Callable[[], object]) -> None:
    """Work on a file. The other ranks wait for it, and raise the same error if it fails."""
    failure = None
    with resources.together(world):
        try:
            if world.rank == 0:
                action()
        except OSError as error:
            failure = error
        if failure := world.broadcast(failure):
            raise failure


def _checked_points(points: ArrayLike) -> Array:
    try:
        array = np.asarray(points).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("points must be an array of real numbers, of shape (n, 3).") from None
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(f"points must have the shape (n, 3), not {array.shape}.")
    if not (abs(array) < _FARTHEST).all():
        raise InputError("Every coordinate of points must be a finite number of Å, not NaN.")
    return array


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
            stacklevel=4,
        )
