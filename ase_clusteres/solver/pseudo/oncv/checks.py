"""A finished potential against the all-electron atom: its levels, and excited configurations.

The pseudo-atom is solved from the potential's tables, as a molecule would be, so nothing of the
construction is taken on trust.
"""

from collections.abc import Mapping

from scipy.linalg import LinAlgError

from ase_clusteres.solver.pseudo.elements import Subshell, occupations_by_l
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.pseudo.oncv.all_electron import AllElectronAtom, excited_atom
from ase_clusteres.solver.pseudo.oncv.recipe import Recipe
from ase_clusteres.solver.pseudo.radial_problem import RadialProblem, RadialSolution

_DECAY_LENGTHS = 10.0
"""The sphere's radius in units of the outermost level's 1/κ. The wall then costs under 1e-6 Ha."""
_KMAX, _OVERSAMPLING, _TOLERANCE = 3.0, 2.0, 1e-6
"""The basis as a multiple of the recipe's kmax, the grid, and the SCF: each good to 0.1 meV."""
VALENCE_WIDTH = 0.6
"""In Ha. Chemistry takes no electron from a level that lies further below the highest."""


def levels(
    recipe: Recipe, atom: AllElectronAtom, pseudo: Pseudopotential
) -> dict[Subshell, tuple[float, float]]:
    """The true energy of each valence level, and the self-consistent pseudo-atom's."""
    problem, solution = _pseudo_atom(recipe, atom, pseudo, atom.occupations)
    found: dict[Subshell, tuple[float, float]] = {}
    for l in range(len(problem.electrons)):
        energies = problem.eigenpairs(l, problem.matrix(l, solution.potential))[1]
        own = [subshell for subshell in recipe.subshells[1] if subshell[1] == l]
        found |= {s: (atom.waves[s].energy, float(e)) for s, e in zip(own, energies, strict=False)}
    return dict(sorted(found.items()))


def excitations(
    recipe: Recipe, atom: AllElectronAtom, pseudo: Pseudopotential
) -> list[tuple[dict[Subshell, float], float, float]]:
    """For some other configurations: the valence occupations, the true energy, the pseudo-atom's.

    The energies are counted from the ground state.
    """
    ground = _pseudo_atom(recipe, atom, pseudo, atom.occupations)[1].energy
    results = []
    for occupations in _configurations(recipe, atom):
        true = excited_atom(atom, {s: n for s, n in occupations.items() if n}).energy - atom.energy
        energy = _pseudo_atom(recipe, atom, pseudo, occupations)[1].energy - ground
        results.append(({s: occupations[s] for s in recipe.subshells[1]}, true, energy))
    return results


def _configurations(recipe: Recipe, atom: AllElectronAtom) -> list[dict[Subshell, float]]:
    """An electron less in the highest level; in the next as well; and one moved between them."""
    top, *lower = sorted(recipe.subshells[1], key=lambda s: -atom.waves[s].energy)
    changes: list[dict[Subshell, float]] = [{top: -min(1, recipe.valence / 2)}]
    if lower and atom.waves[top].energy - atom.waves[lower[0]].energy < VALENCE_WIDTH:
        changes.append({top: -1, lower[0]: -1})
        if atom.occupations[top] < 4 * top[1] + 2:
            changes.append({top: 0.5, lower[0]: -0.5})
    return [{s: n + change.get(s, 0) for s, n in atom.occupations.items()} for change in changes]


def _pseudo_atom(
    recipe: Recipe,
    atom: AllElectronAtom,
    pseudo: Pseudopotential,
    occupations: Mapping[Subshell, float],
) -> tuple[RadialProblem, RadialSolution]:
    valence = recipe.subshells[1]
    radius = _DECAY_LENGTHS / (-2 * max(atom.waves[s].energy for s in valence)) ** 0.5
    electrons = occupations_by_l((s[1], occupations[s]) for s in valence)
    kmax = _KMAX * recipe.kmax
    problem = RadialProblem(pseudo, atom.functional, electrons, radius, kmax, _OVERSAMPLING)
    solution = problem.solve(_TOLERANCE)
    if not solution.converged:
        raise LinAlgError(f"the pseudo-atom of {pseudo.symbol} did not converge")
    return problem, solution
