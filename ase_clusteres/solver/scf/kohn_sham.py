"""The Kohn-Sham map: from a potential to its orbitals, and from those to a new potential."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.anderson import Parts
from ase_clusteres.solver.scf.bands import BandSolver, Effort
from ase_clusteres.solver.scf.exchange import ExchangeCycle
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals
from ase_clusteres.solver.scf.residual import Residual
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.sums import band_ingredients, orbital_energies
from ase_clusteres.solver.terms.hamiltonian import Evaluation, Hamiltonian
from ase_clusteres.solver.terms.term import Ingredients


@dataclass(frozen=True, eq=False)
class Inputs:
    """What goes into a step."""

    parts: Parts
    """The density and the potentials, each [spin, channel, shell], and any ``coupling``."""
    evaluation: Evaluation | None = None
    """That which gave the potential, if it is the density's own."""

    @classmethod
    def of_density(cls, hamiltonian: Hamiltonian, density: Array, dtype: DTypeLike) -> Self:
        evaluation = hamiltonian.evaluate(Ingredients(density, dtype))
        return cls({"density": density} | evaluation.potentials, evaluation)

    def including(self, parts: Parts) -> Self:
        return replace(self, parts=self.parts | parts)


@dataclass(frozen=True, eq=False)
class Outputs:
    """What the orbitals of a step make."""

    orbitals: Orbitals
    ingredients: Ingredients
    evaluation: Evaluation
    energies: dict[str, float]
    """The terms of the free energy."""
    estimated: bool
    """Whether the costly terms were only expanded about the input."""

    @property
    def parts(self) -> Parts:
        tau = {} if self.ingredients.tau is None else {"tau": self.ingredients.tau}
        return {"density": self.ingredients.density} | tau | self.evaluation.potentials


@dataclass(frozen=True, eq=False)
class KohnShamMap:
    """The two halves of a step of the SCF."""

    hamiltonian: Hamiltonian
    settings: Settings
    exchange: ExchangeCycle | None = None
    workspace: Workspace = field(default_factory=Workspace)

    def solve(
        self, inputs: Parts, blocks: tuple[Bands, ...], effort: Effort, dtype: DTypeLike
    ) -> Orbitals:
        """The orbitals of the potential in ``inputs``, starting from those in ``blocks``."""
        hamiltonian, settings = self.hamiltonian, self.settings
        system = hamiltonian.structure.system
        zero, exchange = system.vacuum_level, self.exchange.operator if self.exchange else None
        potential = hamiltonian.on_grid(inputs, dtype, zero, effort.rough)
        solver = BandSolver(
            hamiltonian, potential, self.workspace, zero, settings.check_bands, exchange
        )
        orbitals = Orbitals(solver.begin(blocks), system, system.smearing, settings.bands)
        return solver.improve(orbitals, effort)

    def evaluate(self, orbitals: Orbitals, dtype: DTypeLike, near: Evaluation | None) -> Outputs:
        """The density, potential and energies of the orbitals; see ``Hamiltonian.evaluate``."""
        hamiltonian, electrons = self.hamiltonian, orbitals.electrons
        ingredients = band_ingredients(hamiltonian, orbitals, electrons, self.workspace, dtype)
        evaluation = hamiltonian.evaluate(ingredients, near)
        direct = orbital_energies(hamiltonian, orbitals)
        energies = {name: energy + direct[name] for name, energy in evaluation.energies.items()}
        energies["entropy"] = float(orbitals.entropy_term)
        if not np.isfinite(list(energies.values())).all():
            raise np.linalg.LinAlgError("the energy is not finite")
        return Outputs(orbitals, ingredients, evaluation, energies, near is not None)

    def state(self, step: int, inputs: Parts, outputs: Outputs, residual: Residual) -> State:
        orbitals, dtype = outputs.orbitals, outputs.ingredients.dtype
        errors = residual.density_error, residual.energy_error + orbitals.error
        results = inputs, outputs.parts, outputs.energies
        return State(self.hamiltonian, orbitals, *results, step, *errors, dtype=dtype)

    def finished(self, state: State, outputs: Outputs) -> State:
        """The last step's ``state``, with the terms evaluated where they were only estimated."""
        before = exact = outputs.evaluation
        if outputs.estimated:
            exact = self.hamiltonian.evaluate(outputs.ingredients)
        changes = {name: exact.energies[name] - before.energies[name] for name in exact.costly}
        return replace(
            state,
            outputs=state.outputs | exact.potentials,
            energies={name: e + changes.get(name, 0) for name, e in state.energies.items()},
            gradients={name: c.gradient for name, c in exact.costly.items() if c.gradient},
            converged=True,
        )
