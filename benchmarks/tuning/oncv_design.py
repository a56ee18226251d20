"""The recipe for one valence and one wave number, from the isolated atom alone.

The radii are the smallest that leave little kinetic energy above the wave number. The local
potential and the second reference energies are those that scatter most like the true atom. The
model core is the one that responds most like it when electrons leave or turn their spin.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from ase.units import Hartree
from scipy.linalg import LinAlgError
from scipy.optimize import minimize_scalar

from ase_clusteres._output.upf import write_upf
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.planning import cores, plan
from ase_clusteres.solver.planning.request import SHARES
from ase_clusteres.solver.pseudo.atom import isolated_atom
from ase_clusteres.solver.pseudo.bundled import FAMILY_FOR_XC
from ase_clusteres.solver.pseudo.elements import Subshell
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.pseudo.oncv.all_electron import neutral_atom
from ase_clusteres.solver.pseudo.oncv.checks import VALENCE_WIDTH
from ase_clusteres.solver.pseudo.oncv.generator import GHOST_FREE, TRUE_CORE, Construction
from ase_clusteres.solver.pseudo.oncv.radial import MESH
from ase_clusteres.solver.pseudo.oncv.recipe import Channel, Recipe
from ase_clusteres.solver.pseudo.oncv.waves import pseudo_waves

PBE = functional("PBE")
_SCRATCH = TemporaryDirectory()

RESIDUAL = 5e-5
"""In Ha, above kmax. It falls slowly from there, so it must be well within what the default
accuracy allows (1.65e-4); the default cutoff then lies a little below kmax."""
_EMPTY_WAVE, _SECOND_WAVE = (0.3, 0.5, 0.15, 0.15), 0.02
"""The electrons that bonds put into an empty channel of each l, and into a second wave."""
_COARSE_RADII, _RADII = np.arange(0.6, 3.45, 0.1), np.arange(0.6, 3.405, 0.01).round(2)
_SPREAD = 0.8
"""No radius is below this share of the largest: a smaller one only hardens the local part."""
_WIDENINGS, _SOUND = (1, 1.1, 1.2), 0.02
"""Radii close to a node of the core bring ghosts, or errors of more radians than this. They are
then widened."""
_SHIFTS = (-6, -4, -3, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 15)
_SECOND_ENERGIES = (1.0, 0.5, 2.0, 3.0)
_STRONG, _GHOST_MARGIN = 1e4, 0.9
"""A projector of this strength costs as much as a radian: it magnifies the cutoff's error. Ghosts
must lie this much higher than they have to, so that other functionals have none either."""
_POLARIZATION, _RIGID_MARGIN, _DEEP_SHIFTS = 0.007, 0.2, (-11, -9.5, -8, -7, -5, -4.5, -3.5)
"""Frozen s and p levels beside a d shell cannot be polarized, which leaves bonds 0.01 Å too long.
The local potential makes up for it, by attracting f waves this many radians more than the true one.
That takes deeper shifts, and brings the ghosts nearer."""
_CORE_RADII, _CORE_PEAKS = np.linspace(0.35, 0.75, 6), np.geomspace(0.01, 30, 9)
"""Where the true core takes over, as shares of the largest radius: bonds must find it true. And
the densities to try at the nucleus."""
_FREE_GRID, _GRID_PRICE = 1.9, 2e-3
"""A core that needs a finer grid than this multiple of kmax is charged so many Ha for each more."""
_ACCURACY = 0.01 / Hartree


def design(number: int, valence: int, kmax: float) -> Recipe | None:
    """None if no sound potential is so soft."""
    channels = (Channel(1.0, _SECOND_ENERGIES[0]),) * _channel_count(number)
    tightest = _with_radii(Recipe(number, valence, kmax, 1.0, 0.0, 0.0, 0.0, channels))
    for widening in _WIDENINGS if tightest else ():
        radii = [round(widening * channel.radius, 2) for channel in tightest.channels]
        if _is_rigid(tightest):
            radii[2] = max(tightest.channels[2].radius, min(radii))
        channels = tuple(Channel(radius, _SECOND_ENERGIES[0]) for radius in radii)
        recipe = with_best_scattering(replace(tightest, local_radius=min(radii), channels=channels))
        made = recipe and construction(recipe)
        if made and max(scattering_cost(made, l) for l in range(len(radii))) < _SOUND:
            return with_best_core(recipe)
    return None


def construction(recipe: Recipe) -> Construction:
    return Construction(recipe, neutral_atom(recipe.number, PBE))


def upf_file(recipe: Recipe) -> Path:
    """A recipe reaches the calculator as any user's potential does."""
    path = Path(_SCRATCH.name) / f"{recipe.digest(PBE.name)}.upf"
    if not path.exists():
        write_upf(construction(recipe), path)
    return path


def with_channel(recipe: Recipe, l: int, **changes: float) -> Recipe:
    channels = list(recipe.channels)
    channels[l] = replace(channels[l], **changes)
    return replace(recipe, channels=tuple(channels))


def _channel_count(number: int) -> int:
    """The local potential serves the next l. From caesium to lanthanum, 4f is about to bind."""
    return 1 if number <= 2 else 2 if number <= 12 else 4 if 55 <= number <= 57 else 3


def _is_rigid(recipe: Recipe) -> bool:
    """Whether its outermost d level is in the valence, but the s and p of that shell are not."""
    core, valence = recipe.subshells
    return any(l == 2 and (n, 1) in core and (n + 1, 1) not in valence for n, l in valence)


def _residual(recipe: Recipe, l: int, radius: float) -> float:
    try:
        first, second = pseudo_waves(
            neutral_atom(recipe.number, PBE), with_channel(recipe, l, radius=radius), l
        )
    except LinAlgError:
        return 1.0
    electrons = max(first.reference.occupation, _EMPTY_WAVE[l])
    return (
        electrons * first.residual + (second.reference.occupation or _SECOND_WAVE) * second.residual
    )


def _with_radii(recipe: Recipe) -> Recipe | None:
    """Shrink the radii step by step, each time the one that costs least."""
    curves = []
    for l in range(len(recipe.channels)):
        residuals = np.ones(_COARSE_RADII.size)
        for index in np.flatnonzero(recipe.kmax * _COARSE_RADII < 17)[::-1]:
            residuals[index] = _residual(recipe, l, _COARSE_RADII[index])
            if 1 > residuals[index] > 10 * RESIDUAL > residuals.min():
                break
        curves.append(np.exp(np.interp(_RADII, _COARSE_RADII, np.log(residuals))))
    curves = np.array(curves)

    def choice(largest: int, price: float) -> np.ndarray:
        allowed = (_RADII[largest] >= _RADII) & (_SPREAD * _RADII[largest] <= _RADII)
        return np.where(allowed, curves + price * _RADII, np.inf).argmin(axis=1)

    # The largest radius decides how cores overlap, so it comes first.
    for largest, price in itertools.product(range(_RADII.size), RESIDUAL * np.array([1, 0.5])):
        indices = choice(largest, price)
        if curves[np.arange(len(curves)), indices].sum() < RESIDUAL:
            for l, index in enumerate(indices):
                recipe = with_channel(recipe, l, radius=float(_RADII[index]))
            return replace(recipe, local_radius=float(_RADII[indices.min()]))
    return None


def scattering_cost(made: Construction, l: int) -> float:
    """In radians; infinite with a ghost."""
    rigid = _is_rigid(made.recipe)
    highest = GHOST_FREE + (_RIGID_MARGIN if rigid else _GHOST_MARGIN)
    errors = made.phase_errors(l, np.r_[made.bonding, highest])
    if rigid and l == len(made.waves):
        return 2 * abs(errors[:-1].mean() - _POLARIZATION)
    if l < len(made.waves) and abs(errors).max() > np.pi / 2:
        return np.inf
    strongest = max((abs(s) for s, _ in made.projectors(l, np.array([0.1]))), default=0)
    return float(abs(errors[:-1]).mean() + strongest / _STRONG)


def with_best_scattering(recipe: Recipe) -> Recipe | None:
    count = len(recipe.channels)
    shifts = (*_DEEP_SHIFTS, *_SHIFTS[:5]) if _is_rigid(recipe) else _SHIFTS
    costs = np.full((len(shifts), count + 1, len(_SECOND_ENERGIES)), np.inf)
    for column, energy in enumerate(_SECOND_ENERGIES):
        trial = replace(recipe, channels=tuple(replace(c, energy=energy) for c in recipe.channels))
        try:
            waves = construction(trial).waves
        except LinAlgError:
            continue
        for row, shift in enumerate(shifts):
            made = construction(replace(trial, local_shift=shift))
            vars(made)["waves"] = waves  # They do not depend on the local potential.
            costs[row, :, column] = [scattering_cost(made, l) for l in range(count + 1)]
        if np.isfinite(costs.min(axis=2).sum(axis=1)).mean() > 0.7:
            break
    totals = costs.min(axis=2).sum(axis=1)
    for row in np.argsort(totals)[: np.isfinite(totals).sum()]:
        for l, column in enumerate(costs[row, :count].argmin(axis=1)):
            recipe = with_channel(recipe, l, energy=_SECOND_ENERGIES[column])
        recipe = replace(recipe, local_shift=float(shifts[row]))
        # Two projectors that are nearly parallel can make soft waves hard to converge.
        if wave_number(construction(recipe).pseudopotential) < recipe.kmax and not haunted(recipe):
            return recipe
    return None


def haunted(recipe: Recipe) -> bool:
    """Whether it has a ghost with any functional."""
    atoms = (neutral_atom(recipe.number, functional(xc)) for xc in FAMILY_FOR_XC)
    return any(Construction(recipe, atom).has_ghost() for atom in atoms)


def wave_number(pseudo: Pseudopotential) -> float:
    """What the planner takes for this potential at the default accuracy."""
    return plan.wave_number(isolated_atom(pseudo, PBE), _ACCURACY)


def with_best_core(recipe: Recipe) -> Recipe:
    if recipe.valence == recipe.number:
        return recipe
    made = construction(recipe)
    errors = response_errors(made)

    def fitted(width: float) -> tuple[float, Recipe]:
        one, two = (
            construction(replace(recipe, core_width=width, core_peak=peak)).core(MESH.r)
            for peak in (1, 2)
        )

        def cost(x: float) -> float:
            return np.linalg.norm(errors(one + np.expm1(x) * (two - one)))

        # There can be two minima.
        grid = np.log(_CORE_PEAKS)
        # A model with more electrons than the true core would only make up for other errors.
        room = recipe.number - recipe.valence - (2 * one - two) @ MESH.volumes
        highest = np.log(room / ((two - one) @ MESH.volumes))
        bounds = min(grid[1:-1][grid[:-2] < highest], key=cost) + (grid[1] - grid[0]) * np.array(
            [-1, 1]
        )
        best = minimize_scalar(cost, bounds=np.minimum(bounds, highest), options={"xatol": 0.02})
        trial = replace(recipe, core_width=width, core_peak=round(float(np.exp(best.x)), 3))
        return best.fun + _GRID_PRICE * max(core_hardness(trial, made) - _FREE_GRID, 0), trial

    largest = max(channel.radius for channel in recipe.channels)
    fits = [fitted(round(float(share) * largest / TRUE_CORE, 2)) for share in _CORE_RADII]
    return min(fits, key=lambda fit: fit[0])[1]


def core_hardness(recipe: Recipe, made: Construction) -> float:
    """The grid that the recipe's core needs with the waves of ``made``, as a multiple of kmax."""
    density = made.density(cores.RADII) + construction(recipe).core(cores.RADII)
    return (
        cores.wave_number_for(cores.energy_profile(density, PBE), SHARES["grid"] * _ACCURACY)
        / recipe.kmax
    )


def response_errors(made: Construction) -> Callable[[np.ndarray], np.ndarray]:
    """From a model core on ``MESH`` to how far the pseudo-atom's response is from the true one."""
    core, valence = made.recipe.subshells
    true = _response(made, {s: made.atom.waves[s].values for s in valence})(made.atom.density(core))
    response = _response(made, {s: wave(MESH.r) for s, wave in made.occupied.items()})
    return lambda model: response(model) - true


def _response(
    made: Construction, waves: dict[Subshell, np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    """From a core to what some changes of the occupations cost beyond first order, waves frozen."""
    atom, shapes = made.atom, np.array([wave**2 / (4 * np.pi) for wave in waves.values()])
    filled = np.array([atom.occupations[s] for s in waves], float)
    energies = np.array([atom.waves[s].energy for s in waves])
    unpaired = np.minimum(filled, [4 * l + 2 for _, l in waves] - filled)
    # Each change is [spin, level]: Hund's rule, and for each outer level a hole and a turned spin.
    # Bonds move less charge out of a level the more compact it is.
    sizes = 1 / np.array([atom.waves[s].values ** 2 @ (MESH.r * MESH.spacing) for s in waves])
    changes = [np.array([unpaired, -unpaired]) / 2]
    for level in np.diag(sizes / sizes.max())[energies > energies.max() - VALENCE_WIDTH]:
        changes += [np.array([-level, -level]) / 4, np.array([level, -level]) / 4]

    def energy(core: np.ndarray, change: np.ndarray) -> float:
        density = core / 2 + (filled / 2 + change) @ shapes
        up, down = map(MESH.slope, density)
        xc = PBE.evaluate(density, np.array([up * up, up * down, down * down]))[0]
        moved = change.sum(axis=0) @ shapes
        return (xc + MESH.hartree(moved) * moved / 2) @ MESH.volumes

    def response(core: np.ndarray) -> np.ndarray:
        ground = energy(core, 0 * changes[0])
        return np.array([energy(core, c) + energy(core, -c) - 2 * ground for c in changes]) / 2

    return response
