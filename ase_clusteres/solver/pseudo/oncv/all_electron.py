"""The spherical, spin-paired atom with all of its electrons."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import LinAlgError

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.pseudo.elements import Subshell, ground_state
from ase_clusteres.solver.pseudo.mixing import anderson_step
from ase_clusteres.solver.pseudo.oncv.radial import MESH, RadialEquation, Wave

_STEPS, _HISTORY, _BETA = 100, 8, 0.6
"""The most steps, the inputs that are mixed, and the share of the residual that is added."""
_TOLERANCE = 1e-6
"""In Ha: the root mean square error of the potential that the electrons may feel."""
_NUCLEUS = 1e-4
"""Within this many 1s radii the density's gradient is noise, and no electron feels it."""


@dataclass(frozen=True, eq=False)
class AllElectronAtom:
    """A self-consistent atom, on ``MESH``."""

    number: int
    functional: Functional
    occupations: Mapping[Subshell, float]
    waves: Mapping[Subshell, Wave]
    equation: RadialEquation
    energy: float

    def density(self, subshells: list[Subshell]) -> Array:
        return _density({s: self.occupations[s] for s in subshells}, self.waves)


@lru_cache(maxsize=128)
def neutral_atom(number: int, functional: Functional, relativistic: bool = True) -> AllElectronAtom:
    """The atom in the configuration of its ground state."""
    occupations = {subshell: n for subshell, n in sorted(ground_state(number).items()) if n}
    return _solve(number, functional, occupations, _thomas_fermi(number), relativistic, {})


def excited_atom(atom: AllElectronAtom, occupations: Mapping[Subshell, float]) -> AllElectronAtom:
    """The same atom with other ``occupations``. Its core relaxes too."""
    equation = atom.equation
    screening = equation.potential + atom.number / MESH.r
    return _solve(
        atom.number, atom.functional, occupations, screening, equation.relativistic, atom.waves
    )


def _solve(
    number: int,
    functional: Functional,
    occupations: Mapping[Subshell, float],
    screening: Array,
    relativistic: bool,
    waves: Mapping[Subshell, Wave],
) -> AllElectronAtom:
    """Anderson mixing of the electrons' potential, ``screening``."""
    inputs: list[Array] = []
    residuals: list[Array] = []
    first = np.searchsorted(MESH.r, _NUCLEUS / number)
    for _ in range(_STEPS):
        equation = RadialEquation(screening - number / MESH.r, relativistic)
        try:
            waves = {
                (n, l): equation.bound(l, n - l - 1, waves.get((n, l))) for n, l in occupations
            }
        except LinAlgError:
            # A long step can push a d or an f level out into the continuum.
            if not inputs:
                raise
            screening = (screening + inputs[-1]) / 2
            continue
        density = _density(occupations, waves)
        hartree, (xc_energy, xc) = (
            MESH.hartree(density),
            MESH.exchange_correlation(functional, density),
        )
        xc[:first] = xc[first]
        inputs.append(screening)
        residuals.append(hartree + xc - screening)
        electrons = density * MESH.volumes
        if electrons @ residuals[-1] ** 2 < _TOLERANCE**2 * number:
            levels = sum(count * waves[subshell].energy for subshell, count in occupations.items())
            energy = levels + electrons @ (hartree / 2 - screening) + xc_energy
            return AllElectronAtom(number, functional, occupations, waves, equation, energy)
        screening = anderson_step(inputs[-_HISTORY:], residuals[-_HISTORY:], electrons, _BETA)
    raise LinAlgError(f"the all-electron atom with Z = {number} did not converge")


def _density(occupations: Mapping[Subshell, float], waves: Mapping[Subshell, Wave]) -> Array:
    parts = (count * waves[subshell].values ** 2 for subshell, count in occupations.items())
    return sum(parts, np.zeros_like(MESH.r)) / (4 * np.pi)


def _thomas_fermi(number: int) -> Array:
    """A first screening: Tietz's form of the Thomas-Fermi atom, with one electron taken out."""
    x = MESH.r * number ** (1 / 3) / 0.8853
    return (number - 0.7) * -np.expm1(-2 * np.log1p(0.536 * x)) / MESH.r
