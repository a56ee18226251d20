"""What an atom gains by Hund's rule, with all its electrons and with tables of potentials.

    python -m benchmarks.validation.spin_energies oncv DOJO --symbols V Cr Mn

The atom is spherical, scalar-relativistic and PBE. This energy is part of every binding energy,
and it is where a model core shows most.
"""

from collections import Counter
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Hartree

from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.pseudo.elements import NUMBERS, Subshell
from ase_clusteres.solver.pseudo.mixing import anderson_step
from ase_clusteres.solver.pseudo.oncv.all_electron import neutral_atom
from ase_clusteres.solver.pseudo.oncv.radial import MESH, RadialEquation
from ase_clusteres.solver.pseudo.oncv.recipe import Recipe
from benchmarks.shared.commands import parser_for
from benchmarks.shared.diatomics import unpaired, with_moment
from benchmarks.shared.tables import header, row

PBE = functional("PBE")
_STEPS, _HISTORY, _BETA, _TOLERANCE = 100, 8, 0.4, 1e-10
_EMPTY = 1e-6
_NUCLEUS, _FAINT = 1e-4, 1e-9
"""As in the spin-paired atom, the potential is noise within that radius and below that density."""


def _exchange_correlation(density: np.ndarray) -> tuple[float, np.ndarray]:
    up, down = slopes = np.array([MESH.slope(spin) for spin in density])
    energy, potential, by_sigma = PBE.evaluate(density, np.array([up * up, up * down, down * down]))
    flux = 2 * by_sigma[::2] * slopes + by_sigma[1] * slopes[::-1]
    potential -= [MESH.slope(spin, -1) + 2 * spin / MESH.r for spin in flux]
    return energy @ MESH.volumes, potential * density**2 / (density**2 + _FAINT**2)


def true_energy(symbol: str, filled: list[dict[Subshell, float]]) -> float:
    """In eV, of the all-electron atom with these occupations for each spin."""
    atom = neutral_atom(NUMBERS[symbol], PBE)
    nucleus, first = -atom.number / MESH.r, np.searchsorted(MESH.r, _NUCLEUS / atom.number)
    screening, inputs, residuals = np.array([atom.equation.potential - nucleus] * 2), [], []
    for _ in range(_STEPS):
        density, levels = np.zeros_like(screening), 0.0
        for spin, counts in enumerate(filled):
            equation = RadialEquation(screening[spin] + nucleus, relativistic=True)
            for n, l in (level for level, count in counts.items() if count):
                wave = equation.bound(l, n - l - 1, atom.waves.get((n, l)))
                density[spin] += counts[n, l] * wave.values**2 / (4 * np.pi)
                levels += counts[n, l] * wave.energy
        hartree, (xc_energy, xc) = MESH.hartree(density.sum(axis=0)), _exchange_correlation(density)
        xc[:, :first] = xc[:, first, None]
        electrons = (density * MESH.volumes).ravel()
        inputs.append(screening.ravel())
        residuals.append((hartree + xc - screening).ravel())
        if electrons @ residuals[-1] ** 2 < _TOLERANCE:
            return (levels + electrons @ (hartree / 2 - screening).ravel() + xc_energy) * Hartree
        mixed = anderson_step(inputs[-_HISTORY:], residuals[-_HISTORY:], electrons, _BETA)
        screening = mixed.reshape(2, -1)
    raise RuntimeError(f"The spin-polarized {symbol} atom did not converge.")


def _energies(symbol: str, table: Any, moment: int) -> np.ndarray:
    """The pseudo-atom's energy, and the true atom's with the same occupations."""
    calc = with_moment(Atoms(symbol), table, moment).calc
    valence = round(calc.get_number_of_electrons())
    core = Recipe(NUMBERS[symbol], valence, 0, 0, 0, 0, 0, ()).subshells[0]
    filled = []
    for spin in (0, int(moment > 0)):
        counts, seen = Counter({(n, l): 2 * l + 1 for n, l in core}), Counter(l for _, l in core)
        bands = Counter()
        for label, count in zip(
            calc.get_irreps(spin), calc.get_occupation_numbers(spin=spin), strict=True
        ):
            l = "spdfg".index(label)
            if count > _EMPTY:
                counts[l + 1 + seen[l] + bands[l] // (2 * l + 1), l] += count / (1 if moment else 2)
            bands[l] += 1
        filled.append(counts)
    terms = calc.get_energy_terms()
    return np.array([sum(terms.values()) - terms["entropy"], true_energy(symbol, filled)])


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("tables", nargs="+")
    parser.add_argument("--symbols", nargs="+", required=True)
    args = parser.parse_args()
    print("The true gain, and in brackets how much more the table gives, in eV.")
    print(*header("atom", *args.tables), sep="\n")
    for symbol in args.symbols:
        gains = (
            _energies(symbol, t, 0) - _energies(symbol, t, unpaired(symbol)) for t in args.tables
        )
        print(
            row(symbol, *(f"{true:.3f} ({found - true:+.3f})" for found, true in gains)), flush=True
        )


if __name__ == "__main__":
    main()
