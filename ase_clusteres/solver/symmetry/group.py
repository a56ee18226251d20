"""Point groups as matrices in their standard frames.

The principal axis is z. The groups Cnv have the mirror plane xz, and Dn, Dnh and Dnd have a
two-fold axis along x. The cubic and icosahedral groups have their three-fold axis along (1, 1, 1)
and, along x, y and z, the axes of their subgroup D2; a five-fold axis lies along (0, 1, g), with g
the golden ratio. In these frames as many operations as possible are diagonal.
"""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ase_clusteres.solver.arrays import Array

GOLDEN = (1 + np.sqrt(5)) / 2
POLYHEDRAL = ("T", "Td", "Th", "O", "Oh", "I", "Ih")
# The infinite groups, each with its subgroup of diagonal matrices.
INFINITE = {"Cinfv": "C2v", "Dinfh": "D2h", "Kh": "D2h"}

# The three-fold rotation x → y → z → x.
CYCLE = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
_FOUR_FOLD = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
_FIVE_FOLD = (
    np.array([[GOLDEN - 1, -GOLDEN, 1], [GOLDEN, 1, GOLDEN - 1], [-1, GOLDEN - 1, GOLDEN]]) / 2
)

EXACT = 1e-14
"""An entry this close to a whole number is set to it, so that mirrors are exact."""


@dataclass(frozen=True, eq=False)
class PointGroup:
    """A Schoenflies name and ``operations[order, 3, 3]``, the identity first.

    An infinite group lists its diagonal operations only.
    """

    name: str
    operations: Array
    turns: int = 0
    """How often ``CYCLE`` has been applied to the standard frame (see ``lying``)."""

    @property
    def infinite(self) -> bool:
        """Whether this is the group of a linear molecule or of an atom."""
        return self.name in INFINITE

    @property
    def linear(self) -> bool:
        return self.infinite and self.keeps_z

    @property
    def keeps_z(self) -> bool:
        """Whether every operation takes the z axis into itself, and so keeps |m|."""
        return self.name not in (*POLYHEDRAL, "Kh")

    @cached_property
    def diagonal(self) -> Array:
        """The indices of the operations that are diagonal matrices."""
        return np.flatnonzero((abs(np.einsum("gii->gi", self.operations)) == 1).all(axis=1))

    @property
    def can_lie(self) -> bool:
        """Whether it has a principal axis, but would keep |m| about x and y just as well."""
        return self.name in ("C2", "Cs", "C2h", "C2v", "D2", "D2h")

    @property
    def turn(self) -> Array:
        """The matrix from its standard frame to its own."""
        return np.linalg.matrix_power(CYCLE, self.turns)

    def lying(self, turns: int) -> "PointGroup":
        """With the same operations and labels, where z is the standard y (1) or x (2)."""
        return _lying(self.name, turns) if turns else self

    @property
    def mirrors(self) -> Array:
        """The largest subgroup of D2h, as the signs [operation, xyz] on the diagonals."""
        return np.einsum("gii->gi", self.operations[self.diagonal]).astype(int)

    @property
    def flips(self) -> tuple[int, ...]:
        """The axes that each of the ``mirrors`` reverses, as bits: 1 for x, 2 for y and 4 for z."""
        return tuple(int(flip) for flip in (self.mirrors < 0) @ (1, 2, 4))

    def invariant_projector(self) -> Array:
        """The (3, 3) projector on the directions that every operation keeps."""
        # In the standard frame these directions are coordinate axes.
        return np.diag(np.rint(self.operations.mean(axis=0).diagonal()) + 0.0)

    def site_projector(self) -> Array:
        """The (3, 3) projector on the directions that the continuous rotations keep."""
        if not self.infinite:
            return np.eye(3)
        return np.diag([0.0, 0.0, float(self.name != "Kh")])


@dataclass(frozen=True)
class AxialGenerators:
    """A group with one principal axis, as the products turn^a flip^b horizontal^c.

    The turn rotates by 2π/``fold`` about z and multiplies z by ``turn_z``. The flip reverses y and
    multiplies z by ``flip_z``. The horizontal element reverses z and multiplies x and y by
    ``horizontal_xy``. A zero means that the group has no such generator.
    """

    fold: int
    turn_z: int = 1
    flip_z: int = 0
    horizontal_xy: int = 0

    def powers(self) -> Array:
        """The exponents a, b and c of every operation, as [3, order]."""
        shape = (1 + abs(self.horizontal_xy), 1 + abs(self.flip_z), self.fold)
        return np.indices(shape).reshape(3, -1)[::-1]

    def operations(self) -> Array:
        """The matrices [order, 3, 3]."""
        a, b, c = self.powers()
        angles = 2 * np.pi * a / self.fold
        cos, sin = self.horizontal_xy**c * np.array([np.cos(angles), np.sin(angles)])
        matrices = np.zeros((a.size, 3, 3))
        matrices[:, 0, 0], matrices[:, 0, 1] = cos, -sin * (-1) ** b
        matrices[:, 1, 0], matrices[:, 1, 1] = sin, cos * (-1) ** b
        matrices[:, 2, 2] = self.turn_z**a * self.flip_z**b * (-1) ** c
        return matrices


def axial_generators(name: str) -> AxialGenerators:
    """The generators of the finite group ``name``, which is not cubic or icosahedral."""
    match = re.fullmatch(r"([CDS])([1-9]\d*)([vhd]?)", {"Cs": "C1h", "Ci": "S2"}.get(name, name))
    family, n = (match[1] + match[3], int(match[2])) if match else ("", 0)
    if family == "S" and n % 2 == 0:
        family, n = "Cd", n // 2
    elif family not in ("C", "Cv", "Ch", "D", "Dh", "Dd"):
        raise ValueError(f"{name!r} is not the Schoenflies name of a point group, such as 'C3v'")
    flip_z = -1 if "D" in family else int("v" in family)
    if "h" in family:
        return AxialGenerators(n, 1, flip_z, 1 if n % 2 else -1)
    if "d" in family:
        return AxialGenerators(n, 1, flip_z, -1) if n % 2 else AxialGenerators(2 * n, -1, flip_z)
    return AxialGenerators(n, 1, flip_z)


def polyhedral_generator(name: str) -> tuple[Array, int]:
    """An operation F and a count n such that the cosets F^k T, k < n, fill the group.

    The inversion of Th, Oh and Ih is left aside.
    """
    if name == "Td":
        return -_FOUR_FOLD, 2
    return {"T": (np.eye(3), 1), "O": (_FOUR_FOLD, 2), "I": (_FIVE_FOLD, 5)}[name[0]]


def _polyhedral_operations(name: str) -> Array:
    operations = point_group("D2").operations
    for generator, count in (CYCLE, 3), polyhedral_generator(name), (-np.eye(3), 1 + ("h" in name)):
        cosets = [operations]
        for _ in range(1, count):
            cosets.append(generator @ cosets[-1])
        operations = np.concatenate(cosets)
    return operations


@lru_cache(maxsize=128)
def point_group(name: str) -> PointGroup:
    """The group with this Schoenflies name, in its standard frame."""
    if name in POLYHEDRAL:
        operations = _polyhedral_operations(name)
    else:
        operations = axial_generators(INFINITE.get(name, name)).operations()
    whole = np.rint(operations) + 0.0
    operations = np.where(abs(operations - whole) < EXACT, whole, operations)
    operations.flags.writeable = False
    return PointGroup(name, operations)


@lru_cache(maxsize=16)
def _lying(name: str, turns: int) -> PointGroup:
    turn = np.linalg.matrix_power(CYCLE, turns)
    return PointGroup(name, turn @ point_group(name).operations @ turn.T + 0.0, turns)
