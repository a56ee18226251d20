"""The structures of the paper and of the benchmarks that follow from a few numbers."""

from itertools import product

import numpy as np
from ase import Atoms
from ase.build import molecule
from scipy.spatial.transform import Rotation


def cubic_cluster(symbol: str, lattice: str, cells: int, constant: float) -> Atoms:
    """``cells``³ cubic cells of an "fcc" or "bcc" lattice with every face and corner atom."""
    points = np.array(list(product(range(2 * cells + 1), repeat=3)))
    odd = (points % 2).sum(axis=1)
    points = points[odd % 2 == 0 if lattice == "fcc" else odd % 3 == 0]
    return Atoms([symbol] * len(points), (points - cells) * constant / 2)


def octahedron(symbol: str, edge: float) -> Atoms:
    return Atoms([symbol] * 6, np.vstack([np.eye(3), -np.eye(3)]) * edge / np.sqrt(2))


def buckyball(single: float = 1.44, double: float = 1.39) -> Atoms:
    """C60: an icosahedron with each corner cut off, leaving bonds of these two lengths in Å."""
    golden, edge = (1 + np.sqrt(5)) / 2, 2 * single + double
    corner = [(0, a, b * golden) for a in (-1, 1) for b in (-1, 1)]
    corners = np.array([np.roll(c, shift) for c in corner for shift in range(3)]) * edge / 2
    pairs = [(a, b) for a in corners for b in corners if np.isclose(np.linalg.norm(a - b), edge)]
    return Atoms("C60", [a + (b - a) * single / edge for a, b in pairs])


def alkane(carbons: int) -> Atoms:
    """The all-trans chain C_n H_(2n+2) along z, with tetrahedral angles."""
    along, across = np.sqrt(2 / 3), np.sqrt(1 / 3)
    side = (-1.0) ** np.arange(carbons)
    chain = 1.53 * np.c_[0 * side, side * across / 2, np.arange(carbons) * along]
    pairs = [
        chain + 1.1 * np.c_[sign * along + 0 * side, side * across, 0 * side] for sign in (-1, 1)
    ]
    ends = chain[[0, -1]] + 1.1 * np.c_[[0, 0], -side[[0, -1]] * across, [-along, along]]
    return Atoms(f"C{carbons}H{2 * carbons + 2}", np.vstack([chain, *pairs, ends]))


def boron_fullerene() -> Atoms:
    """A start for B80: a cage like C60's with an atom in each hexagon."""
    cage = buckyball(1.73, 1.68)
    golden = (1 + np.sqrt(5)) / 2
    edges = [
        np.roll((0, a * golden, b / golden), s) for a in (-1, 1) for b in (-1, 1) for s in range(3)
    ]
    faces = np.array([*product((-1, 1), repeat=3), *edges]) / np.sqrt(3)
    heights = (cage.positions @ faces.T).max(axis=0)
    return Atoms("B80", np.vstack([cage.positions, faces * heights[:, None]]))


def azobenzene() -> Atoms:
    """Trans-azobenzene with typical bond lengths and every angle at 120°."""

    def unit(degrees: float) -> np.ndarray:
        return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])

    nitrogen = 0.63 * unit(0)
    ring = nitrogen + (1.40 + 1.39) * unit(60)
    carbons = [ring + 1.39 * unit(240 + 60 * i) for i in range(6)]
    hydrogens = [ring + 2.485 * unit(240 + 60 * i) for i in range(1, 6)]
    half = np.array([nitrogen, *carbons, *hydrogens])
    return Atoms("NC6H5" * 2, np.vstack([half, -half]))


def water_cluster(count: int) -> Atoms:
    """The molecules nearest to a point in a cubic lattice of 3.1 Å, each turned at random."""
    sites = 3.1 * (np.indices((7, 7, 7)).reshape(3, -1).T - [3.3, 3.4, 3.45])
    cluster, rng = Atoms(), np.random.default_rng(0)
    for site in sites[np.argsort(np.linalg.norm(sites, axis=1))[:count]]:
        water = molecule("H2O")
        cluster += Atoms(water.symbols, Rotation.random(rng=rng).apply(water.positions) + site)
    return cluster


def tetrahedron(symbol: str, bond: float, edge: int = 4) -> Atoms:
    """A piece of the FCC lattice with ``edge`` atoms along each edge."""
    steps = [s for s in np.ndindex(edge, edge, edge) if sum(s) < edge]
    return Atoms([symbol] * len(steps), np.array(steps) @ (1 - np.eye(3)) * bond / np.sqrt(2))
