"""The values of Σ f_lm(r) Y_lm(r̂) at arbitrary points, at a cost per point that is free of lmax.

The sphere is cut into layers, thin enough for Chebyshev interpolation in r. On each of a layer's
nodes the function is a Fourier series in θ and φ, once θ runs round the whole circle. A
non-uniform FFT sums that series: divide by the transform of a narrow kernel, go to a grid twice as
fine, and convolve with the kernel. The kernel is that of Barnett, Magland and af Klinteberg,
SIAM J. Sci. Comput. 41, C479 (2019). The error is about 1e-9 of the largest value in the layer.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import fft
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, legendre
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.parallel.processes import ProcessGrid, even_slices

_NODES = 20
"""Chebyshev nodes in a layer. With the next two numbers, they set the error above."""
_PHASE = 11.0
"""The thickness of a layer, times the largest wave number."""
_WIDTH = 10
"""The number of grid points under the kernel, along each angle."""
_SHARPNESS = 2.3
"""The kernel's β over its width, as its authors give it for a grid twice as fine."""
_NEGLIGIBLE = 1e-11
"""Degrees with relatively smaller coefficients add nothing at that error."""
_POINTS_AT_ONCE = 2048
_LEGENDRE_AT_ONCE = 1 << 21
"""These two bound the temporary arrays to a few tens of megabytes."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """A function that is zero outside a sphere, and has no wave number above ``kmax`` inside."""

    harmonics: csr_array
    """[channel, lm]."""
    profile: Callable[[Array], Array]
    """From radii to each channel's coefficient there, [channel, r]."""
    radius: float
    kmax: float

    def at(self, points: Array, processes: ProcessGrid) -> Array:
        """The values at ``points`` [point, xyz], the same on every rank."""
        count = int(self.kmax * self.radius / _PHASE) + 1
        thickness, world = self.radius / count, processes.world
        depth = np.linalg.norm(points, axis=1) / thickness
        layers, values = np.minimum(depth, count).astype(np.int32), np.zeros(len(points))
        nodes = chebpts1(_NODES)
        to_series = np.linalg.inv(chebvander(nodes, _NODES - 1)).T

        def work(layer: int) -> None:
            inside = np.flatnonzero(layers == layer)
            series = self.profile((layer + (nodes + 1) / 2) * thickness) @ to_series
            grid = _fine_grid(_fourier_series(_trimmed(self.harmonics.T @ series)))
            for start in range(0, inside.size, _POINTS_AT_ONCE):
                some = inside[start : start + _POINTS_AT_ONCE]
                polynomials = chebvander(2 * (depth[some] - layer) - 1, _NODES - 1)
                values[some] = np.einsum("pt,pt->p", _convolve(grid, points[some]), polynomials)

        occupied = np.flatnonzero(np.bincount(layers)[:count])
        processes.threads.map(work, occupied[world.rank :: world.size])
        return world.sum(values)


def wave_series(
    waves: RadialWaves, harmonics: csr_array, l: Array, coefficients: Array
) -> Expansion:
    """Σ coefficients[channel, n] F, for channels of the ascending degrees ``l``."""
    degrees, starts = np.unique(l, return_index=True)
    by_degree = np.split(coefficients, starts[1:])

    def profile(r: Array) -> Array:
        radial = waves.at(r, 0, degrees)
        return np.concatenate([c @ f for c, f in zip(by_degree, radial, strict=True)])

    return Expansion(harmonics, profile, waves.radius, waves.k.max())


def _trimmed(coefficients: Array) -> Array:
    """[lm, term] without the highest degrees, if they add nothing, as near the centre."""
    sizes = abs(coefficients).max(axis=1)
    last = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max()).max(initial=0)
    return coefficients[: (int(np.sqrt(last)) + 1) ** 2]


def _fourier_series(coefficients: Array) -> Array:
    """From [lm, term] to c[k, m, term] of Re Σ c exp(ikθ + imφ), with m ≥ 0 and k in FFT order."""
    size, terms = round(np.sqrt(len(coefficients))), coefficients.shape[1]
    l, m = degrees_and_orders(size - 1)
    by_order = np.zeros((size, size, terms, 2))
    by_order[m[m >= 0], l[m >= 0], :, 0] = coefficients[m >= 0]
    by_order[-m[m < 0], l[m < 0], :, 1] = -coefficients[m < 0]
    theta = np.linspace(0, np.pi, size + 1)
    rings = np.empty((2 * size, size, terms), complex)
    for some in even_slices(size + 1, min(size**3 // _LEGENDRE_AT_ONCE + 1, size)):
        table = legendre(size - 1, np.cos(theta[some]), np.sin(theta[some])).transpose(1, 2, 0)
        rings[some] = (table @ by_order.reshape(size, size, -1)).view(complex).swapaxes(0, 1)
    # Past the pole, P_lm(-θ) = (-1)^m P_lm(θ).
    rings[size + 1 :] = rings[size - 1 : 0 : -1] * (-1.0) ** np.arange(size)[:, None]
    return fft.fft(rings, axis=0, norm="forward", overwrite_x=True)


def _kernel(offsets: Array) -> Array:
    """exp(β (√(1 - x²) - 1)), where x is the offset in grid steps over half the width."""
    return np.exp(_SHARPNESS * _WIDTH * (np.sqrt(abs(1 - (2 * offsets / _WIDTH) ** 2)) - 1))


def _fine_grid(series: Array) -> Array:
    """[θ, φ, term] whose convolution with the kernel is the series.

    Both angles go in the same steps. φ starts at 0; θ covers 0 to π, with half a kernel to spare.
    """
    size = series.shape[1]
    count = 2 * fft.next_fast_len(max(2 * size, _WIDTH), real=True)
    k = np.r_[:size, -size:0]
    offsets = np.arange(-2 * _WIDTH, 2 * _WIDTH + 1) / 4
    transform = np.cos(2 * np.pi / count * np.outer(k, offsets)) @ _kernel(offsets) / 4
    # The real FFT counts each m > 0 twice.
    divisor = np.outer(transform, transform[:size] * np.where(k[:size], 2, 1))
    padded = np.zeros((count, *series.shape[1:]), complex)
    padded[k] = series / divisor[..., None]
    rows = np.arange(1 - _WIDTH // 2, (count + _WIDTH) // 2 + 1)
    rings = fft.ifft(padded, axis=0, norm="forward", overwrite_x=True)[rows]
    return fft.irfft(rings, count, axis=1, norm="forward")


def _convolve(grid: Array, points: Array) -> Array:
    """[point, term]: the kernel's sum over ``grid``, in the direction of each point."""
    count, (x, y, z) = grid.shape[1], points.T
    angles = np.array([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]) * (count / (2 * np.pi))
    near = np.floor(angles).astype(np.int32)[..., None] + np.arange(_WIDTH, dtype=np.int32)
    margin = _WIDTH // 2 - 1
    along_theta, along_phi = _kernel(near - margin - angles[..., None])
    weights = along_theta[:, :, None] * along_phi[:, None]
    columns = (near[0] * count)[:, :, None] + ((near[1] - margin) % count)[:, None]
    starts = np.arange(len(points) + 1, dtype=np.int32) * _WIDTH**2
    flat = grid.reshape(-1, grid.shape[2])
    return csr_array((weights.ravel(), columns.ravel(), starts), (len(points), len(flat))) @ flat
