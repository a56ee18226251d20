"""From a recipe and a functional to a pseudopotential."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import perm

from ase_clusteres.solver.arrays import TINY, Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.pseudo.elements import SYMBOLS, Subshell, valence_occupations
from ase_clusteres.solver.pseudo.model import Projector, Pseudopotential, diagonalize, require
from ase_clusteres.solver.pseudo.oncv.all_electron import AllElectronAtom, neutral_atom
from ase_clusteres.solver.pseudo.oncv.mesh import Mesh
from ase_clusteres.solver.pseudo.oncv.radial import MESH
from ase_clusteres.solver.pseudo.oncv.recipe import Recipe
from ase_clusteres.solver.pseudo.oncv.scattering import pseudo_phases, true_phase
from ase_clusteres.solver.pseudo.oncv.waves import PseudoWave, gauss_rule, pseudo_waves
from ase_clusteres.solver.pseudo.partial_waves import PartialWaves, Wave, level_tau
from ase_clusteres.solver.pseudo.tabulated import Table, TabulatedIon

_STEP = 0.01
"""Of the tables, as in ONCVPSP's files."""
_RADII = np.arange(_STEP / 2, 30, _STEP)
EVEN_MESH = Mesh(_RADII, np.full(_RADII.size, _STEP))
"""Where the valence is unscreened. It holds all but 1e-7 of caesium's outer electron."""
_LOCAL_RANGE, _DENSITY_RANGE = 8.0, 14.0
"""Past the first the ion's potential is -Z/r. The density only starts an SCF."""
_JOINED = 3
"""How many derivatives of the local potential are continuous."""
TRUE_CORE = 1.6
"""In widths of the model core's Gaussian: where the true core takes over."""
_NEGLIGIBLE_CORE = 1e-9
_KMAX_MARGIN = 1.7
"""The isolated atom is converged to 1e-6 Ha at about this multiple of the recipe's kmax."""
_CUSP = 0.96
"""The reach of the τ that stands for a cusp: hydrogen's core radius, the least of any."""
_POLARIZATION = 1, 2
"""The waves that a bond adds to H. It has no potential for them, so they are both smooth and true.
With p alone, an O-H bond's energy depends on the cusp's τ by 5 meV; with d too, it does not."""
_NUCLEUS, _OVERHANG = 3e-3, 1.5
"""The partial waves are kept from this many 1s radii, within which no valence electron comes, to
this multiple of the largest core radius, which leaves room to interpolate."""

GHOST_FREE = 0.5
"""In Ha. No ghost state may lie below this energy."""
_BONDING, _DEEPEST_BOND = np.linspace(-0.4, 0.4, 5), 0.17
"""The energies at which bonds are made, but no further than this below the lowest valence level."""
_BEYOND_THE_CORE = 0.3
"""How far outside the largest radius the scattering is compared."""


def construct(recipe: Recipe, functional: Functional) -> "Construction":
    """The recipe carried out. Each functional has its own atom, so each is checked for ghosts."""
    construction = Construction(recipe, neutral_atom(recipe.number, functional))
    require(
        not construction.has_ghost(),
        f"With {functional.name}, the 'oncv' potential of {SYMBOLS[recipe.number]} has a ghost "
        "state. Use 'gth' or a file for this element.",
    )
    return construction


@dataclass(frozen=True, eq=False)
class Construction:
    """The steps from an all-electron atom to its pseudopotential. Radii must be ascending."""

    recipe: Recipe
    atom: AllElectronAtom

    @cached_property
    def waves(self) -> list[list[PseudoWave]]:
        """Two for each l."""
        return [pseudo_waves(self.atom, self.recipe, l) for l in range(len(self.recipe.channels))]

    @cached_property
    def occupied(self) -> dict[Subshell, PseudoWave]:
        """The wave of each valence level."""
        valence = self.recipe.subshells[1]
        return {(n, l): self.waves[l][(n - 1, l) in valence] for n, l in valence}

    def screened(self, r: Array) -> Array:
        """The local potential with the valence electrons' own: the true one, smoothed inside."""
        radius, (inner, outer) = self.recipe.local_radius, self._screened_parts
        return np.r_[inner(r[r < radius] / radius), outer(r[r >= radius])]

    @cached_property
    def _screened_parts(self) -> tuple[Polynomial, BSpline]:
        """An even polynomial in r / radius that joins the true potential; and that potential."""
        radius, potential = self.recipe.local_radius, self.atom.equation.potential
        orders, terms = np.arange(_JOINED + 1), np.zeros(2 * _JOINED + 1)
        targets = MESH.derivatives(potential, radius, _JOINED) * radius**orders
        terms[::2] = np.linalg.solve(perm(2 * orders, orders[:, None]), targets)
        bump = self.recipe.local_shift * Polynomial([1, 0, -1]) ** (_JOINED + 1)
        beyond = radius / 2 < MESH.r
        return Polynomial(terms) + bump, make_interp_spline(MESH.r[beyond], potential[beyond], k=5)

    def core(self, r: Array) -> Array:
        """The model core's density: a Gaussian, which gives way to the true core further out."""
        recipe = self.recipe
        if not recipe.core_peak:
            return np.zeros_like(r)
        x = r / recipe.core_width
        true = np.exp(self._log_core(np.maximum(r, MESH.r[0])))
        share = np.expm1(-((x / TRUE_CORE) ** 4)) ** 2
        return (1 - share) * recipe.core_peak * np.exp(-(x**2)) + share * true

    @property
    def core_tau(self) -> Table:
        """The true core's kinetic energy density, levelled off at that of the densest valence.

        Without it, τ vanishes at the peak of a smooth s orbital, where M06-2X is singular. In an
        atom that has no core, it stands for the cusp of the 1s orbital.
        """
        atom, frozen, true = self.atom, self.recipe.subshells[0], np.zeros_like(MESH.r)
        for n, l in frozen or [(1, 0)]:
            values = atom.waves[n, l].values
            tau = level_tau(l, values, MESH.slope(values), MESH.r)
            true += atom.occupations[n, l] * tau / (4 * np.pi)
        r = np.arange(0, _DENSITY_RANGE, _STEP)
        true = np.exp(make_interp_spline(MESH.r, np.log(true + TINY))(np.maximum(r, _STEP)))
        uniform_gas = 0.3 * (3 * np.pi**2) ** (2 / 3) * self.density(r).max() ** (5 / 3)
        tau = uniform_gas * true / (uniform_gas + true)
        if not frozen:
            tau = tau[0] * np.maximum(1 - (r / _CUSP) ** 2, 0) ** 4
        return Table(0, _STEP, tau[: np.argmax(tau < _NEGLIGIBLE_CORE)])

    @cached_property
    def _log_core(self) -> BSpline:
        return make_interp_spline(
            MESH.r, np.log(self.atom.density(self.recipe.subshells[0]) + TINY)
        )

    def density(self, r: Array) -> Array:
        """That of the valence electrons."""
        parts = [wave.reference.occupation * wave(r) ** 2 for wave in self.occupied.values()]
        return np.sum(parts, axis=0) / (4 * np.pi)

    def projectors(self, l: int, r: Array) -> list[tuple[float, Array]]:
        """Vanderbilt's Σ |χ_i⟩ (B⁻¹)_ij ⟨χ_j|, as strengths with orthonormal functions at ``r``.

        Here χ_i = (ε_i - T - V) R_i, which vanishes beyond the radius, and B_ij = ⟨R_i|χ_j⟩.
        """
        if l >= len(self.waves):
            return []
        waves, radius = self.waves[l], self.recipe.channels[l].radius

        def chi(r: Array) -> Array:
            screened = self.screened(r)
            return np.array([wave.excess(r) - screened * wave(r) for wave in waves])

        nodes, weights = gauss_rule(0, radius)
        at_nodes = chi(nodes)
        coupling = np.array([wave(nodes) for wave in waves]) * weights @ at_nodes.T
        root = np.linalg.cholesky(at_nodes * weights @ at_nodes.T)
        strengths = root.T @ np.linalg.inv((coupling + coupling.T) / 2) @ root
        inside = np.linalg.solve(root, chi(r[r < radius]))
        return diagonalize(strengths, np.pad(inside, ((0, 0), (0, r.size - inside.shape[1]))))

    @property
    def bonding(self) -> Array:
        """The energies at which the scattering matters."""
        lowest = min(wave.reference.wave.energy for wave in self.occupied.values())
        return np.maximum(_BONDING, lowest - _DEEPEST_BOND)

    def phase_errors(self, l: int, energies: Array) -> Array:
        """How far the logarithmic derivative, as an angle, is ahead of the true atom's."""
        radius = max(channel.radius for channel in self.recipe.channels) + _BEYOND_THE_CORE
        true = np.array([true_phase(self.atom, l, radius, energy) for energy in energies])
        true -= np.pi * sum(subshell[1] == l for subshell in self.recipe.subshells[0])
        return pseudo_phases(self.screened, self.projectors, l, radius, energies) - true

    def has_ghost(self) -> bool:
        """Whether some l has a state too many, or too few, below ``GHOST_FREE``."""
        errors = [self.phase_errors(l, np.array([0, GHOST_FREE])) for l in range(len(self.waves))]
        return bool(np.abs(errors).max() > np.pi / 2)

    @cached_property
    def pseudopotential(self) -> Pseudopotential:
        recipe, functional = self.recipe, self.atom.functional
        r = np.arange(0, _DENSITY_RANGE, _STEP)
        core = self.core(r)
        return Pseudopotential(
            number=recipe.number,
            name=f"oncv-q{recipe.valence}",
            digest=recipe.digest(functional.name),
            valence=float(recipe.valence),
            occupations=valence_occupations(recipe.number, recipe.valence),
            xc=functional.name,
            local=TabulatedIon(float(recipe.valence), _STEP, self._ionic(r[r < _LOCAL_RANGE])),
            kmax=_KMAX_MARGIN * recipe.kmax,
            projectors=tuple(
                Projector(Table(l, _STEP, values), strength)
                for l, channel in enumerate(recipe.channels)
                for strength, values in self.projectors(l, r[r < channel.radius + 2 * _STEP])
            ),
            core=Table(0, _STEP, core[: np.argmax(core < _NEGLIGIBLE_CORE)]) if core[0] else None,
            density=Table(0, _STEP, self.density(r)),
            core_tau=self.core_tau,
            partial_waves=self._partial_waves(),
        )

    def _partial_waves(self) -> PartialWaves:
        radius, atom = max(channel.radius for channel in self.recipe.channels), self.atom
        kept = (_NUCLEUS / atom.number < MESH.r) & (_OVERHANG * radius > MESH.r)
        r, smooth, true = MESH.r[kept], [], []
        for wave in chain(*self.waves):
            whole, electrons = wave.reference.whole, wave.reference.occupation
            values, own = wave(r), whole.values[kept]
            sign = np.sign(values[r > radius] @ own[r > radius])
            smooth.append(Wave(whole.l, electrons, values))
            true.append(Wave(whole.l, electrons, sign * own))
        for l in _POLARIZATION if len(self.waves) == 1 else ():
            smooth.append(Wave(l, 0, r**l * np.exp(-((r / radius) ** 2) / 2)))
            true.append(smooth[-1])
        frozen = self.recipe.subshells[0]
        core = [Wave(s[1], atom.occupations[s], atom.waves[s].values[kept]) for s in frozen]
        step = float(np.log(r[1] / r[0]))
        return PartialWaves(radius, float(r[0]), step, tuple(smooth), tuple(true), tuple(core))

    def _ionic(self, r: Array) -> Array:
        """The screened potential less the Hartree, exchange and correlation of the pseudo-atom."""
        mesh, density = EVEN_MESH, self.density(EVEN_MESH.r)
        xc = mesh.exchange_correlation(self.atom.functional, density + self.core(mesh.r))[1]
        ionic = self.screened(mesh.r) - mesh.hartree(density) - xc
        return make_interp_spline(np.r_[-mesh.r[::-1], mesh.r], np.r_[ionic[::-1], ionic])(r)
