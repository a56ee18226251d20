"""The angular transform of one group of shells, by SHTns.

N. Schaeffer, Geochem. Geophys. Geosyst. 14, 751 (2013). SHTns transforms one band on one whole
shell at a time, in double precision, so symmetry and single precision save it nothing. It also
keeps the interpreter's lock, so threads take turns.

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
from ase_clusteres.solver.transforms.channels import Channels
from ase_clusteres.solver.transforms.grid import ShellGroup

_MIN_LATITUDES = 32

# The import redirects the whole process's output, and FFTW's planner is not thread-safe.
_SETTING_UP = threading.RLock()


def supports(group: ShellGroup, cut: tuple[int, int]) -> bool:
    """Whether SHTns accepts these sizes. Given too few latitudes, it would end the process."""
    latitudes, (lmax, mmax) = 2 * group.size, cut
    uncut = group.meridians == group.size and mmax >= lmax
    return uncut and latitudes >= _MIN_LATITUDES and latitudes > lmax


class ShtnsTransform:
    """The same maps as ``GemmTransform``, between the same arrays, in either precision."""

    def __init__(self, group: ShellGroup, cut: tuple[int, int], octants: tuple[int, ...]) -> None:
        if not supports(group, cut):
            raise ValueError(
                f"SHTns needs at least {_MIN_LATITUDES} latitudes, and more than lmax = "
                f"{cut[0]}, but this grid has {2 * group.size}"
            )
        # It cannot do l = 0 alone.
        self._lmax, lmax = cut[0], cut[0] | 1
        with _SETTING_UP:
            self._plan = plan = _plan(lmax, group.size)

        l, m = degrees_and_orders(lmax)
        # SHTns lists every l for m = 0, then for m = 1, and so on; each has two real numbers.
        self._places = abs(m) * (2 * lmax + 1 - abs(m)) + 2 * l + (m < 0)
        step = np.pi / (2 * group.size)
        self._phases = np.where(plan.m, np.exp(0.5j * step * plan.m) / np.sqrt(2), 1)
        # Its analysis applies the quadrature weights, which a plain transpose must not.
        self._inverse_weights = np.repeat(1 / (step * plan.gauss_wts()), group.size)
        self._points = np.array([_points_of(octant, group.size) for octant in octants])

    def to_grid(
        self, channels: Channels, source: Array, values: Array, workspace: Workspace
    ) -> None:
        sphere = self._plan.spat_array()
        for shell, rows in enumerate(source):
            for lane, spectrum in enumerate(self._read(channels, rows[:, : len(values)])):
                self._plan.SH_to_spat(spectrum, sphere)
                values[lane, :, shell] = sphere.take(self._points)

    def from_grid(
        self, channels: Channels, values: Array, target: Array, workspace: Workspace
    ) -> None:
        for shell, rows in enumerate(target):
            spectra = np.empty((len(values), self._phases.size), complex)
            for part, spectrum in zip(values[:, :, shell], spectra, strict=True):
                self._plan.spat_to_SH(self._unweighted(part), spectrum)
            self._add(channels, spectra, rows[:, : len(values)])

    def multiply(
        self,
        channels: Channels,
        source: Array,
        potential: Array,
        target: Array,
        cleared: int,
        workspace: Workspace,
    ) -> None:
        sphere = self._plan.spat_array()
        for shell, rows in enumerate(source):
            spectra, factor = self._read(channels, rows), self._unweighted(potential[:, shell])
            for spectrum in filter(np.any, spectra):
                self._plan.SH_to_spat(spectrum, sphere)
                sphere *= factor
                self._plan.spat_to_SH(sphere, spectrum)
            target[shell, :cleared] = 0
            self._add(channels, spectra, target[shell])

    def add_squares(
        self, channels: Channels, source: Array, density: Array, workspace: Workspace
    ) -> None:
        sphere = self._plan.spat_array()
        for shell, rows in enumerate(source):
            total = np.zeros_like(sphere)
            for spectrum in filter(np.any, self._read(channels, rows)):
                self._plan.SH_to_spat(spectrum, sphere)
                total += np.square(sphere, out=sphere)
            density[:, shell] += total.take(self._points)

    def _read(self, channels: Channels, rows: Array) -> Array:
        """One shell's coefficients [row, lane] as Q[lane, lm]."""
        matrix = channels.matrix(self._lmax, len(rows))
        parts = np.zeros((rows.shape[1], 2 * self._phases.size))
        parts[:, self._places[channels.harmonics[: matrix.shape[0]]]] = (matrix @ rows).T
        return parts.view(complex).conj() * self._phases

    def _add(self, channels: Channels, spectra: Array, rows: Array) -> None:
        """The way back from ``_read``."""
        matrix, parts = channels.matrix(self._lmax, len(rows)), (spectra / self._phases).conj()
        places = self._places[channels.harmonics[: matrix.shape[0]]]
        rows += matrix.T @ parts.view(float)[:, places].T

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
