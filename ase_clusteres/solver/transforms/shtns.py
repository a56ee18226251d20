"""The angular transform of one group of shells, by SHTns.

N. Schaeffer, Geochem. Geophys. Geosyst. 14, 751 (2013). SHTns transforms one band on one whole
shell at a time, in double precision, so symmetry and single precision save it nothing. It also
keeps the interpreter's lock, so threads take turns. It competes at large l without symmetry.

Its coefficients are complex, for m ≥ 0, and its longitudes start at zero, half a step δ before
ours. The harmonics c Y_lm + s Y_l,-m therefore become Q_lm = (c - i s) exp(i m δ) / √2.
"""

import ctypes
import importlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.slots import Slots

_MIN_LATITUDES = 32

# The import redirects the whole process's output, and FFTW's planner is not thread-safe.
_SETTING_UP = threading.RLock()


def supports(group: ShellGroup, slots: Slots) -> bool:
    """Whether SHTns accepts these sizes. Given too few latitudes, it would end the process."""
    latitudes = 2 * group.size
    uncut = group.meridians == group.size and slots.mmax >= slots.lmax
    return uncut and latitudes >= _MIN_LATITUDES and latitudes > slots.lmax


class ShtnsTransform:
    """The same maps as ``GemmTransform``, between the same arrays, in either precision."""

    def __init__(self, group: ShellGroup, slots: Slots, octants: tuple[int, ...]) -> None:
        if not supports(group, slots):
            raise ValueError(
                f"SHTns needs at least {_MIN_LATITUDES} latitudes, and more than lmax = "
                f"{slots.lmax}, but this grid has {2 * group.size}"
            )
        # The slots always end on an odd degree.
        slots = Slots(slots.classes, slots.lmax | 1)
        with _SETTING_UP:
            self._plan = plan = _plan(slots.lmax, group.size)

        held = slots.of_harmonic >= 0
        l, m = (numbers[held] for numbers in degrees_and_orders(slots.lmax))
        self._slots: tuple[Array, ...] = np.unravel_index(slots.of_harmonic[held], slots.shape)
        # SHTns lists every l for m = 0, then for m = 1, and so on; each has two real numbers.
        self._places = abs(m) * (2 * slots.lmax + 1 - abs(m)) + 2 * l + (m < 0)
        step = np.pi / (2 * group.size)
        self._phases = np.where(plan.m, np.exp(0.5j * step * plan.m) / np.sqrt(2), 1)
        # Its analysis applies the quadrature weights, which a plain transpose must not.
        self._inverse_weights = np.repeat(1 / (step * plan.gauss_wts()), group.size)
        self._points = np.array([_points_of(octant, group.size) for octant in octants])

    def to_grid(self, coefficients: Array, values: Array) -> None:
        """Fill ``values`` [octant, shell, θφ] with the function of the only band."""
        sphere = self._plan.spat_array()
        for shell in range(values.shape[1]):
            self._plan.SH_to_spat(self._read(coefficients, shell)[0], sphere)
            values[:, shell] = sphere.take(self._points)

    def from_grid(self, values: Array, coefficients: Array) -> None:
        """The transpose of ``to_grid``."""
        spectrum = self._plan.spec_array()
        for shell in range(values.shape[1]):
            self._plan.spat_to_SH(self._unweighted(values[:, shell]), spectrum)
            self._write(spectrum[None], coefficients, shell)

    def multiply(self, coefficients: Array, potential: Array, workspace: Workspace) -> None:
        """To the grid, times ``potential`` [octant, shell, θφ], and back, in place."""
        sphere = self._plan.spat_array()
        for shell in range(potential.shape[1]):
            spectra, factor = self._read(coefficients, shell), self._unweighted(potential[:, shell])
            for spectrum in spectra:
                self._plan.SH_to_spat(spectrum, sphere)
                sphere *= factor
                self._plan.spat_to_SH(sphere, spectrum)
            self._write(spectra, coefficients, shell)

    def add_squares(self, coefficients: Array, density: Array, workspace: Workspace) -> None:
        """Add the squares of all the bands to ``density`` [octant, shell, θφ]."""
        sphere = self._plan.spat_array()
        for shell in range(density.shape[1]):
            total = np.zeros_like(sphere)
            for spectrum in self._read(coefficients, shell):
                self._plan.SH_to_spat(spectrum, sphere)
                total += np.square(sphere, out=sphere)
            density[:, shell] += total.take(self._points)

    def _read(self, coefficients: Array, shell: int) -> Array:
        """One shell's coefficients as Q[band, lm]."""
        parts = np.zeros((2 * self._phases.size, coefficients.shape[-1]), coefficients.dtype)
        parts[self._places] = coefficients[..., shell, :][self._slots]
        spectra = np.ascontiguousarray(parts.T, float).view(complex)
        np.conjugate(spectra, out=spectra)
        spectra *= self._phases
        return spectra

    def _write(self, spectra: Array, coefficients: Array, shell: int) -> None:
        """The inverse of ``_read``, for the classes that the slots hold; overwrites ``spectra``."""
        spectra *= 1 / self._phases
        np.conjugate(spectra, out=spectra)
        parts = np.ascontiguousarray(spectra.view(float).T, coefficients.dtype)
        coefficients[..., shell, :][self._slots] = parts.take(self._places, axis=0)

    def _unweighted(self, values: Array) -> Array:
        """``values`` [octant, θφ] over the weights, on a sphere [φ, θ] that is zero elsewhere."""
        sphere = self._plan.spat_array()
        sphere.ravel()[self._points] = values * self._inverse_weights
        return sphere


def _points_of(octant: int, size: int) -> Array:
    """Where the points θφ of one octant lie in the flattened sphere [φ, θ]."""
    theta, phi = np.indices((size, size)).reshape(2, -1)
    if octant & 1:
        phi = 2 * size - 1 - phi
    if octant & 2:
        phi = 4 * size - 1 - phi
    if octant & 4:
        theta = 2 * size - 1 - theta
    return phi * 2 * size + theta


@lru_cache(maxsize=32)
def _plan(lmax: int, size: int) -> Any:
    """SHTns's tables for one grid. Threads may share them, and only the latest are kept."""
    shtns = library()
    plan = shtns.sht(lmax, norm=shtns.sht_orthonormal | shtns.SHT_NO_CS_PHASE, nthreads=1)
    # The quick start is a Gauss grid with no timing runs, so that results repeat to the last bit.
    flags = shtns.sht_quick_init | shtns.SHT_THETA_CONTIGUOUS | shtns.SHT_SCALAR_ONLY
    plan.set_grid(2 * size, 4 * size, flags, polar_opt=0.0)
    return plan


@cache
def library() -> ModuleType:
    """The ``shtns`` module, imported without its banner."""
    try:
        with _SETTING_UP, _silenced():
            return importlib.import_module("shtns")
    except ImportError as error:
        raise ImportError(
            f"transform='shtns' needs SHTns, which cannot be imported ({error}). Install a C "
            "compiler and FFTW's headers (libfftw3-dev on Debian), then run "
            "pip install 'ase-clusteres[shtns]'; or use transform='gemm'."
        ) from error


@contextmanager
def _silenced() -> Iterator[None]:
    """Discard what is printed meanwhile, also by C code, which bypasses ``sys.stdout``."""
    flush = ctypes.CDLL(None).fflush
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
        flush(None)
        output = os.dup(1)
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            flush(None)
            os.dup2(output, 1)
            os.close(output)
