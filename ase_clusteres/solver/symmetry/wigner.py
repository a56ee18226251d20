"""Real Wigner matrices, D_l(R) with Y_l(R x) = D_l(R) Y_l(x).

A rotation about z mixes m with -m only, and a rotation about x is one about z between two
exchanges of x and z. So the only dense matrix ever needed is that of the exchange.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ase_clusteres.solver.arrays import Array


def quarter_turns(lmax: int) -> Iterator[Array]:
    """u[m, n] = (-1)^(l-n) d^l_mn(π/2) for 0 ≤ m, n ≤ l, and l = 0 … lmax.

    With s_l = √((l² - m²)(l² - n²)), the Jacobi polynomials' recurrence, stable upwards, is
    (l - 1) s_l u_l = (2l - 1) m n u_(l-1) - l s_(l-1) u_(l-2). It starts from the edge
    u[l, n] = 2^-l √binomial(2l, l + n).
    """
    m = np.arange(lmax + 1.0)
    products = m[:, None] * m
    u, older = np.ones((1, 1)), np.zeros((0, 0))
    yield u
    for l in range(1, lmax + 1):
        roots = np.sqrt(l * l - m[:l] ** 2)
        s = roots[:, None] * roots
        inner = products[:l, :l] * u
        inner *= (2 * l - 1) / max(l - 1, 1)
        inner[:-1, :-1] -= older
        edge = u[-1] * np.sqrt(l * (l - 0.5)) / roots
        older = s * u * ((l + 1) / l)
        u = np.empty((l + 1, l + 1))
        np.divide(inner, s, out=u[:l, :l])
        u[l, :l], u[:l, l], u[l, l] = edge, edge, 0.5**l
        yield u


def exchange_matrix(quarter_turn: Array) -> Array:
    """D_l of the mirror that exchanges x and z, from one item of `quarter_turns`."""
    l = len(quarter_turn) - 1
    matrix = np.zeros((2 * l + 1, 2 * l + 1))
    cosines, sines = matrix[l:, l:], matrix[l::-1, l::-1]
    # Cosines mix where l + m + n is even, and sines where it is odd.
    for m in 0, 1:
        n = (l + m) % 2
        cosines[m::2, n::2] = 2 * quarter_turn[m::2, n::2]
        sines[2 - m :: 2, 1 + n :: 2] = 2 * quarter_turn[2 - m :: 2, 1 + n :: 2]
    matrix[l] *= np.sqrt(0.5)
    matrix[:, l] *= np.sqrt(0.5)
    return matrix


def turn_about_z(angle: float, vectors: Array) -> Array:
    """D_l @ vectors[m, column] for a rotation about z."""
    if angle == 0:
        return vectors
    l = len(vectors) // 2
    phases = angle * np.arange(-l, l + 1)[:, None]
    turned = np.cos(phases) * vectors
    turned -= np.sin(phases) * vectors[::-1]
    return turned


def _exchange(matrix: Array, vectors: Array) -> Array:
    """matrix @ vectors, without the empty blocks between sines and cosines."""
    l = len(vectors) // 2
    product = np.empty(vectors.shape)
    np.matmul(matrix[:l, :l], vectors[:l], out=product[:l])
    np.matmul(matrix[l:, l:], vectors[l:], out=product[l:])
    return product


@dataclass(frozen=True)
class EulerAngles:
    """The orthogonal matrix sign Rz(alpha) Rx(beta) Rz(gamma)."""

    sign: int
    alpha: float
    beta: float
    gamma: float

    @classmethod
    def from_matrix(cls, matrix: Array) -> "EulerAngles":
        """The angles by way of the quaternion, which stays accurate near beta = 0 and π."""
        sign = 1 if np.linalg.det(matrix) > 0 else -1
        x, y, z, w = Rotation.from_matrix(sign * matrix).as_quat()
        mean, half_difference = np.arctan2(z, w), np.arctan2(y, x)
        beta = 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))
        if beta == 0:
            return cls(sign, 2 * mean, 0.0, 0.0)
        return cls(sign, mean + half_difference, beta, mean - half_difference)

    def apply(self, exchange: Array, vectors: Array) -> Array:
        """D_l @ vectors[m, column], given the `exchange_matrix` of that l."""
        vectors = turn_about_z(self.gamma, vectors)
        if self.beta != 0:
            vectors = _exchange(exchange, turn_about_z(-self.beta, _exchange(exchange, vectors)))
        vectors = turn_about_z(self.alpha, vectors)
        return vectors if self.sign ** (len(vectors) // 2) > 0 else -vectors


def rotation_matrices(rotation: Array, lmax: int) -> Iterator[Array]:
    """D_l[m, n] for l = 0 … lmax, of a proper or improper ``rotation[3, 3]``."""
    angles = EulerAngles.from_matrix(np.asarray(rotation, dtype=float))
    for l, quarter_turn in enumerate(quarter_turns(lmax)):
        yield angles.apply(exchange_matrix(quarter_turn), np.eye(2 * l + 1))
