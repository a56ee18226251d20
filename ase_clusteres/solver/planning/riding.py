"""A sphere that rides with the atoms, and the forces that are then the energy's derivative.

Atoms that travel or turn in a fixed sphere climb the error of its basis, and each time that it is
placed anew, that energy is lost. So the sphere takes up the rigid part of every move. The energy
then depends on the rest of the move alone, and its gradient has no net force or torque.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ase_clusteres.solver.arrays import Array

_LEAST_INERTIA = 1.0
"""In bohr², with a weight of one for each atom. A turn about the axis of a nearly linear structure
is ill-defined, and the sphere does not take it up."""


def carried_frame(before: Array, after: Array, center: Array, axes: Array) -> tuple[Array, Array]:
    """The ``center`` and the ``axes``, after the rigid move that best fits that of the atoms.

    It is Cayley's rotation, fitted at the midpoint, so that the move back undoes it.
    """
    old, new = before - before.mean(axis=0), after - after.mean(axis=0)
    middle = (old + new) / 2
    turn = _inverse_inertia(middle) @ np.cross(middle, new - old).sum(axis=0)
    rotation = Rotation.from_quat([*turn / 2, 1]).as_matrix()
    return after.mean(axis=0) + rotation @ (center - before.mean(axis=0)), axes @ rotation.T


def balanced(forces: Array, positions: Array, net_force: Array, net_torque: Array) -> Array:
    """The nearest ``forces`` with this ``net_force``, and this ``net_torque`` about the origin."""
    middle = positions.mean(axis=0)
    arms = positions - middle
    excess = np.cross(arms, forces).sum(axis=0) - (net_torque - np.cross(middle, net_force))
    turning = np.cross(_inverse_inertia(arms) @ excess, arms)
    return forces - (forces.sum(axis=0) - net_force) / len(forces) - turning


def _inverse_inertia(arms: Array) -> Array:
    moments, axes = np.linalg.eigh(np.sum(arms**2) * np.eye(3) - arms.T @ arms)
    kept = moments > _LEAST_INERTIA
    return axes[:, kept] / moments[kept] @ axes[:, kept].T
