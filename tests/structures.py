"""Small structures of any point group, in bohr.

The generators here are written apart from the package's, so that the two check each other.
"""

import re

import numpy as np
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

AXIAL_GROUPS = ["C1", "Cs", "Ci", "S4", "S6", "S8", "S10", "S12", "S14", "S16"] + [
    family.format(n)
    for family in ("C{}", "C{}v", "C{}h", "D{}", "D{}h", "D{}d")
    for n in range(2, 9)
]
FINITE_GROUPS = [*AXIAL_GROUPS, "T", "Td", "Th", "O", "Oh", "I", "Ih"]
ALL_GROUPS = [*FINITE_GROUPS, "Cinfv", "Dinfh", "Kh"]


def _turn(axis, fold):
    return Rotation.from_rotvec(
        2 * np.pi / fold * np.array(axis) / np.linalg.norm(axis)
    ).as_matrix()


def _generators(name):
    z, horizontal, inversion = [0, 0, 1], np.diag([1.0, 1, -1]), -np.eye(3)
    if name[0] in "TOI":
        further = {"T": _turn(z, 2), "O": _turn(z, 4), "I": _turn([0, 2, 1 + 5**0.5], 5)}[name[0]]
        improper = {"": [], "h": [inversion], "d": [np.eye(3)[[1, 0, 2]]]}[name[1:]]
        return [_turn(z, 2), _turn([1, 1, 1], 3), further, *improper]
    if name in ("Cs", "Ci"):
        return [horizontal if name == "Cs" else inversion]
    letter, n, suffix = re.fullmatch(r"(.)(\d+)(.?)", name).groups()
    n = int(n)
    if letter == "S":
        return [horizontal @ _turn(z, n)]
    improper = {
        "": [],
        "v": [np.diag([1.0, -1, 1])],
        "h": [horizontal],
        "d": [horizontal @ _turn(z, 2 * n)],
    }[suffix]
    return [_turn(z, n), *improper, *([_turn([1, 0, 0], 2)] if letter == "D" else [])]


def orbit(name, point):
    """The distinct images [atom, xyz] of a point under a finite group."""
    generators = np.array(_generators(name))
    points = [np.array(point, dtype=float)]
    for known in points:
        for image in generators @ known:
            if np.linalg.norm(np.array(points) - image, axis=1).min() > 1e-8:
                points.append(image)
    return np.array(points)


def symmetric_structure(name, rng):
    """Positions and kinds with exactly this group, and no atoms closer than 2 bohr."""
    if name == "Kh":
        return np.zeros((1, 3)), np.zeros(1, dtype=int)
    if name in ("Cinfv", "Dinfh"):
        heights = rng.uniform(2, 3) * np.array([-1, 0, 1])
        return np.outer(heights, [0, 0, 1]), np.array([0, 1, 0 if name == "Dinfh" else 2])
    # Orbits of general points, each of its own kind: enough of them to leave no further symmetry.
    order = len(orbit(name, [0.3, 0.5, 1.1]))
    count = 4 if order == 1 else 3 if order == 2 else 2 if order < 48 else 1
    orbits, radius = [], 2.0
    while len(orbits) < count:
        point = rng.normal(size=3)
        point *= radius / np.linalg.norm(point)
        trial = [*orbits, orbit(name, point)]
        distances = pdist(np.concatenate(trial))
        if len(trial[-1]) == order and (distances > 2).all() and _general(trial):
            orbits = trial
        radius *= 1.03
    return np.concatenate(orbits), np.repeat(np.arange(count), order)


def _general(orbits):
    """Whether the last orbit's first point is at clearly different distances from the others'."""
    if len(orbits) == 1:
        return True
    distances = np.sort(np.linalg.norm(orbits[0] - orbits[-1][0], axis=1))
    return len(distances) == 1 or distances[1] - distances[0] > 0.3


def turned_and_moved(positions, rng):
    """The positions after a random rotation and shift."""
    return positions @ Rotation.random(rng=rng).as_matrix().T + rng.uniform(-5, 5, 3)
