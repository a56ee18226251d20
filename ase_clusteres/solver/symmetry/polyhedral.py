"""Representations of the cubic and icosahedral groups.

For an irrep with matrices Γ of dimension d, the Peter-Weyl operator
P_r = d/|G| Σ_g Γ_r0(g) D_l(g) projects on partner 0 if r = 0, and takes partner 0 to partner r
otherwise. Every partner lies in one parity class of the subgroup D2. Between two such classes all
terms of a double coset D2 g D2 are equal, which leaves six: C^k and F C^k, with C the three-fold
rotation and F the group's further generator.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.symmetry.group import CYCLE, PointGroup, polyhedral_generator
from ase_clusteres.solver.symmetry.representation import AdaptedHarmonics, Irrep
from ase_clusteres.solver.symmetry.wigner import (
    EulerAngles,
    exchange_matrix,
    quarter_turns,
    turn_about_z,
)

# Whether a function is odd under the two-fold rotations about z and about x.
_ParityClass = tuple[bool, bool]
# For each partner, the coefficients [channel, harmonic of its parity class] at one l.
_OfDegree = list[Array]

_OFF_DIAGONAL = np.array([np.outer(v, v) - np.diag(v) for v in 1 - np.eye(3)])
_QUADRUPOLES = np.array([np.diag([-1, -1, 2]), np.diag([1, -1, 0]), *_OFF_DIAGONAL])
_NOT_A_HALF = 0.1
"""Twice an irrational entry of an icosahedral rotation is 0.38 from the nearest whole number."""
_UNEVENNESS = 0.01
"""Of the pivots' weights. Restart files depend on the harmonics that it selects: keep it."""
_LEAST_PIVOT = 0.1
"""Over the size. What is left of a projector has a diagonal entry of at least 1 / size, or is 0."""


@dataclass(frozen=True, eq=False)
class _Species:
    """An irrep with its Peter-Weyl ``weights[partner, double coset]``, and its harmonics so far.

    ``parities`` holds the values of l mod 2 at which it occurs.
    """

    irrep: Irrep
    parities: tuple[int, ...]
    classes: list[_ParityClass]
    weights: Array
    found: dict[int, _OfDegree]

    def degrees(self, lmax: int) -> list[int]:
        return [l for l in range(lmax + 1) if l % 2 in self.parities]


def _on_tensors(tensors: Array, left: Array, right: Array) -> Array:
    """The matrices of X → left X rightᵀ in the orthogonal basis ``tensors[partner, 3, 3]``."""
    basis = tensors.reshape(-1, 9) / np.linalg.norm(tensors, axis=(1, 2))[:, None]
    return basis @ np.einsum("gij,gkl->gikjl", left, right).reshape(-1, 9, 9) @ basis.T


def _conjugate(rotations: Array) -> Array:
    """Icosahedral rotations with -√5 in place of √5: the other three-dimensional irrep."""
    irrational = abs(2 * rotations - np.rint(2 * rotations)) > _NOT_A_HALF
    return np.divide(-0.25, rotations, out=rotations.copy(), where=irrational)


def _irrep_matrices(name: str, operations: Array) -> dict[str, Array]:
    """Γ[operation, partner, partner] of each irrep, the inversion aside. D2 is diagonal in all."""
    rotations = operations * np.sign(np.linalg.det(operations))[:, None, None]
    one = np.ones((len(rotations), 1, 1))
    vector = CYCLE @ rotations @ CYCLE.T  # in the order z, x, y
    if name[0] == "I":
        # The product t1 ⊗ t2 is g + h, and the images of the unit matrix span g.
        generator = polyhedral_generator(name)[0]
        tensors = np.array([np.eye(3), *(generator @ _conjugate(generator).T * _OFF_DIAGONAL)])
        g = _on_tensors(tensors, rotations, _conjugate(rotations))
        h = _on_tensors(_QUADRUPOLES, rotations, rotations)
        return {"a": one, "t1": vector, "t2": _conjugate(vector), "g": g, "h": h}
    e = _on_tensors(_QUADRUPOLES[:2], rotations, rotations)
    if name in ("T", "Th"):
        return {"a": one, "e": e, "t": vector}
    sign = np.sign(np.linalg.det(abs(rotations)))[:, None, None]
    return {"a1": one, "a2": sign, "e": e, "t1": vector, "t2": sign * vector}


def _double_cosets(name: str) -> tuple[Array, Array]:
    """A representative of each double coset of D2, and its share of the group."""
    generator, cosets = polyhedral_generator(name)
    cycles = np.array([np.eye(3), CYCLE, CYCLE.T])
    shares = np.repeat([1, cosets - 1], 3) / (3 * cosets)
    return np.concatenate([cycles, generator @ cycles]), shares


@lru_cache(maxsize=2)
def _all_species(group: PointGroup) -> dict[str, _Species]:
    representatives, shares = _double_cosets(group.name)
    two_folds = np.array([np.diag([-1, -1, 1]), np.diag([1, -1, -1])])
    operations = np.concatenate([two_folds, representatives, group.operations])
    determinants = np.sign(np.linalg.det(group.operations))
    representations = _irrep_matrices(group.name, operations)
    suffixes = {"g": (0,), "u": (1,)} if "h" in group.name else {"": (0, 1)}
    found = {}
    for suffix, parities in suffixes.items():
        for stem, matrices in representations.items():
            d = matrices.shape[1]
            on_two_folds, on_representatives, on_group = np.split(matrices, [2, 8])
            diagonals = np.einsum("gii->ig", on_group) * determinants ** (suffix == "u")
            signs = np.rint(diagonals[0, group.diagonal]).astype(int)
            paired = stem == "e" and "a" in representations
            irrep = Irrep(stem + suffix, d, paired, 0, diagonals.sum(axis=0), signs)
            classes = [(z < 0, x < 0) for z, x in np.einsum("gii->ig", on_two_folds).tolist()]
            weights = d * shares * on_representatives[:, :, 0].T
            found[irrep.label] = _Species(irrep, parities, classes, weights, {})
    return found


def _members(l: int, parity_class: _ParityClass) -> slice:
    """The harmonics of a parity class, among the 2l + 1 of their degree."""
    odd_m, odd_about_x = parity_class
    if (l + odd_m + odd_about_x) % 2:
        return slice((l + odd_m) % 2, l, 2)
    return slice(l + odd_m, 2 * l + 1, 2)


def _coset_blocks(
    exchange: Array, cycle: Array, generator: EulerAngles, source: _ParityClass
) -> dict[_ParityClass, Array]:
    """D_l[double coset, m, n] from the parity class ``source`` to each class."""
    l = len(exchange) // 2
    columns = _members(l, source)
    cycles = np.hstack([np.eye(2 * l + 1)[:, columns], cycle[:, columns], cycle.T[:, columns]])
    halves = [
        half.reshape(2 * l + 1, 3, -1).transpose(1, 0, 2)
        for half in (cycles, generator.apply(exchange, cycles))
    ]
    targets = [(z, x) for z in (False, True) for x in (False, True)]
    return {t: np.concatenate([half[:, _members(l, t)] for half in halves]) for t in targets}


def _range_of(projector: Array) -> Array:
    """Orthonormal rows that span the range of a projector: those of its Cholesky factor.

    Uneven weights break the ties between pivots, so that rounding does not choose among them.
    """
    size = len(projector)
    if projector.trace() < 0.5:
        return np.zeros((0, size))
    weights = 1 + _UNEVENNESS * np.sin(np.arange(size))
    factor, pivots, rank, _ = dpstrf(
        weights[:, None] * projector * weights, tol=_LEAST_PIVOT / size
    )
    rows = np.empty((rank, size))
    rows[:, pivots - 1] = factor[:rank] * (np.arange(size) >= np.arange(rank)[:, None])
    return rows / weights


def _of_degree(species: _Species, blocks: dict[_ParityClass, Array]) -> _OfDegree:
    operators = [
        (weights @ blocks[target].reshape(len(weights), -1)).reshape(blocks[target].shape[1:])
        for weights, target in zip(species.weights, species.classes, strict=True)
    ]
    first = _range_of(operators[0])
    return [first, *(first @ operator.T for operator in operators[1:])]


def _add_degrees(group: PointGroup, wanted: list[_Species], lmax: int) -> None:
    """Complete the harmonics of these irreps up to ``lmax``."""
    generator = EulerAngles.from_matrix(polyhedral_generator(group.name)[0])
    for l, quarter_turn in enumerate(quarter_turns(lmax)):
        missing = [s for s in wanted if l % 2 in s.parities and l not in s.found]
        if not missing:
            continue
        exchange = exchange_matrix(quarter_turn)
        # C exchanges x and z, reverses y, and turns by a right angle.
        cycle = turn_about_z(np.pi / 2, np.vstack([-exchange[:l], exchange[l:]])).T
        for source in {species.classes[0] for species in missing}:
            blocks = _coset_blocks(exchange, cycle, generator, source)
            for species in missing:
                if species.classes[0] == source:
                    species.found[l] = _of_degree(species, blocks)


def _assemble(species: _Species, partner: int, lmax: int) -> csr_array:
    """The harmonics of one partner as a matrix [channel, lm]."""
    degrees = species.degrees(lmax)
    blocks = [species.found[l][partner] for l in degrees]
    channels, widths = np.array([block.shape for block in blocks], dtype=int).reshape(-1, 2).T
    firsts = np.array([l * l + _members(l, species.classes[partner]).start for l in degrees], int)
    lengths = np.repeat(widths, channels)
    rows = np.concatenate([[0], np.cumsum(lengths)])
    columns = np.repeat(np.repeat(firsts, channels) - 2 * rows[:-1], lengths)
    columns += np.arange(0, 2 * rows[-1], 2)
    values = np.concatenate([np.zeros(0), *blocks], axis=None)
    return csr_array((values, columns, rows), shape=(lengths.size, (lmax + 1) ** 2))


def polyhedral_irreps(group: PointGroup) -> list[Irrep]:
    """All irreps, the totally symmetric one first."""
    return [species.irrep for species in _all_species(group).values()]


def polyhedral_harmonics(group: PointGroup, irrep: Irrep, lmax: int) -> AdaptedHarmonics:
    """The harmonics up to ``lmax`` that belong to ``irrep``."""
    species = _all_species(group)[irrep.label]
    degrees = species.degrees(lmax)
    if any(l not in species.found for l in degrees):
        # Orbitals need every irrep. Densities need the first alone, but to a higher degree.
        everything = list(_all_species(group).values())
        _add_degrees(group, [species] if species is everything[0] else everything, lmax)
    channels = np.array([len(species.found[l][0]) for l in degrees], dtype=int)
    partners = tuple(_assemble(species, partner, lmax) for partner in range(irrep.dimension))
    return AdaptedHarmonics(np.repeat(np.array(degrees, dtype=int), channels), partners)
