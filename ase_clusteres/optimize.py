"""Relaxation in internal coordinates, which needs a fraction of the steps of Cartesian BFGS."""

import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from ase import Atoms
from ase.io.trajectory import Trajectory
from ase.optimize.optimize import Optimizer
from scipy.linalg import orth

from ase_clusteres._errors import InputError
from ase_clusteres._geometry.step import Visit, next_positions
from ase_clusteres._protocol import CachingCalculator, engine_of
from ase_clusteres.solver.arrays import Array

__all__ = ["InternalBFGS"]

_BEST_PROGRESS = 0.1
"""One step seldom leaves less than this share of the largest force. ClusterES is told so."""
_FORBIDDEN = 1e-6
"""The constraints forbid a move if they leave less than this of a unit force along it."""


class InternalBFGS(Optimizer):
    """BFGS in bonds, angles and torsions, from a model of their stiffness.

    It is used like ASE's optimizers. It obeys constraints, and keeps the atoms' symmetry.

    Args:
        atoms: A molecule or cluster, with a calculator.
        logfile: A path or an open file; ``"-"`` is the screen, and ``None`` is no log.
        trajectory: A path or a ``Trajectory``, which gets each geometry.
        maxstep: The furthest that an atom may move in one step, in Å.
        append_trajectory: Whether to add to a trajectory that exists.
    """

    def __init__(
        self,
        atoms: Atoms,
        *,
        logfile: Any = "-",
        trajectory: Any = None,
        maxstep: float = 0.3,
        append_trajectory: bool = False,
    ) -> None:
        if not isinstance(atoms, Atoms):
            raise InputError(
                f"InternalBFGS relaxes one Atoms object. For a {type(atoms).__name__}, "
                "use one of ASE's optimizers, such as BFGS."
            )
        if not isinstance(maxstep, Real) or not 0 < float(maxstep) < math.inf:
            raise InputError(f"maxstep must be a positive length in Å, not {maxstep!r}.")
        super().__init__(atoms, None, logfile, trajectory, append_trajectory)
        self.maxstep: float = float(maxstep)
        self._visits: list[Visit] = []

    def step(self) -> None:
        """Move the atoms once."""
        atoms = self.atoms
        self._visits.append(_visit(atoms))
        free = _free_moves(atoms)
        atoms.set_positions(next_positions(atoms.numbers, self._visits, free, self.maxstep))
        if isinstance(atoms.calc, CachingCalculator):
            engine, largest = (
                engine_of(atoms.calc),
                np.linalg.norm(self._visits[-1].forces, axis=1).max(),
            )
            sought = max(self.fmax or 0, _BEST_PROGRESS * float(largest))
            engine.moves = replace(engine.moves, announced=sought)

    def replay_trajectory(self, traj: str | PathLike[str] | Iterable[Atoms]) -> None:
        """Learn the curvature from earlier steps: a trajectory's path, or atoms with forces."""
        if isinstance(traj, str | PathLike):
            with Trajectory(traj) as stored:
                return self.replay_trajectory(stored)
        frames = list(traj)
        if any(not np.array_equal(frame.numbers, self.atoms.numbers) for frame in frames):
            raise InputError("The trajectory is of other atoms than those that are being relaxed.")
        self._visits = [_visit(frame) for frame in frames]


def _visit(atoms: Atoms) -> Visit:
    forces = atoms.get_forces()
    if not np.isfinite(forces).all():
        raise RuntimeError("The calculator's forces are not finite, so no step can be taken.")
    return Visit(atoms.get_positions(), forces)


def _free_moves(atoms: Atoms) -> Array:
    """Orthonormal columns for the moves that the constraints allow."""
    size = 3 * len(atoms)
    if not atoms.constraints:
        return np.eye(size)
    # Each unit force, and none: a restraint such as a spring adds the same to all of them.
    forces = np.eye(size + 1, size).reshape(-1, len(atoms), 3)
    for each in forces:
        for constraint in atoms.constraints:
            constraint.adjust_forces(atoms, each)
    return orth((forces[:-1] - forces[-1]).reshape(size, size).T, _FORBIDDEN)
