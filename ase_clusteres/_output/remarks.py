"""What is worth saying of the state that was found, though it is no fault."""

from collections.abc import Iterator

from ase_clusteres.solver.properties.multipoles import magnetic_moment
from ase_clusteres.solver.properties.spin import pure_spin_squared
from ase_clusteres.solver.scf.state import State

_LEAST_SHARE = 0.02
"""A level with less, or with as much short of full, only holds the tail of the smearing."""
_HEAVY_SHARE, _HEAVY_EXCESS = 0.1, 0.075
"""⟨S²⟩ is heavily contaminated from this share above S (S + 1), the usual rule of thumb. A singlet
is judged as a doublet is."""


def spin_text(spin_squared: float, moment: float) -> str:
    return f"{spin_squared:.4f}, where a pure spin has {pure_spin_squared(moment):.4f}"


def state_remarks(state: State, spin_squared: float) -> Iterator[str]:
    orbitals = state.orbitals
    partial = abs(orbitals.fractions - 0.5) < 0.5 - _LEAST_SHARE
    if (partial & (orbitals.degeneracies > 1)).any() and state.system.keeps_shares:
        yield "A degenerate level is partly filled: a lower symmetry may have a lower energy."
    elif partial.any():
        count, electrons = orbitals.degeneracies[partial].sum(), orbitals.electrons[partial].sum()
        yield (
            f"A level is partly filled: {electrons:.2f} electron(s) lie in {count} orbital(s), so "
            "the state is an ensemble, and no single determinant."
        )
    pure = pure_spin_squared(magnetic_moment(state))
    if spin_squared - pure > max(_HEAVY_SHARE * pure, _HEAVY_EXCESS):
        yield (
            "The spin is heavily contaminated: the energy is that of a mixture with states of "
            "higher spin, as in a broken-symmetry singlet."
        )
