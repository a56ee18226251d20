"""ScaLAPACK's subspace against LAPACK's, on made-up vectors: ``algebra.py``, on any ranks.

Prints a JSON object, with the largest error of each case and the largest share of a matrix that any
rank held.
"""

import json

import numpy as np
from mpi4py import MPI

from ase_clusteres._machine import resources
from ase_clusteres.solver.eigen.distributed import DistributedPencil, fitted
from ase_clusteres.solver.eigen.pencil import Pencil
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.parallel.communicator import MPICommunicator
from ase_clusteres.solver.parallel.scalapack import Blacs
from ase_clusteres.solver.parallel.threads import Threads

WORLD, COLUMNS = MPICommunicator.of(MPI.COMM_WORLD), 300


def two_steps(pencil, start, more, diagonal):
    """The values after each, as LOBPCG would use the pencil; and the last vectors, squared."""
    bands = len(start)
    vectors = np.zeros((3 * bands, COLUMNS))
    vectors[:bands] = start
    images = vectors * diagonal
    pencil.extend(vectors, images, bands)
    values = [pencil.solve(bands)]
    pencil.rotate((vectors, images), 0, np.arange(0))
    for rows in more:
        new = slice(pencil.rows, pencil.rows + bands)
        vectors[new], images[new] = rows, rows * diagonal
        pencil.extend(vectors, images, bands)
        values.append(pencil.solve(bands))
        pencil.rotate((vectors, images), bands, np.arange(0, bands, 2))
    return np.concatenate([*values, vectors[:bands] ** 2], axis=None)


def main():
    grid, rng = Blacs.of(resources.scalapack(WORLD), WORLD), np.random.default_rng(WORLD.rank)
    local, spread = (VectorSpace(WORLD, Threads(), COLUMNS, blacs) for blacs in (None, grid))
    diagonal, errors = rng.uniform(0, 10, COLUMNS), {}
    for bands in 1, 3, 33, 70:
        start, *more = rng.standard_normal((3, bands, COLUMNS))
        # The last rows lie partly in the span of the first, so some directions must be dropped.
        more[1][::2] = more[1][0]
        pencils = Pencil(local, 1e-10), DistributedPencil(spread, grid, 1e-10)
        expected, found = (two_steps(pencil, start, more, diagonal) for pencil in pencils)
        errors[f"pencil {bands}"] = abs(found - expected).max()
        expected, found = (fitted(space, start, *more, 1e-3, 2) for space in (local, spread))
        errors[f"fit {bands}"] = abs(found - expected).max()
    held = pencils[1]._overlap.local.size / np.prod(pencils[1]._overlap.shape)
    reports = WORLD.collect(errors | {"held": held})
    if WORLD.rank == 0:
        print(json.dumps({name: max(report[name] for report in reports) for name in reports[0]}))


if __name__ == "__main__":
    main()
