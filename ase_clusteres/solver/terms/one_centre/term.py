"""The atoms' one-centre energies, added up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.projections import Projections
from ase_clusteres.solver.discretization.sizes import Sizes
from ase_clusteres.solver.system import System
from ase_clusteres.solver.terms.one_centre.atom import AtomEnergy, atom_energy
from ase_clusteres.solver.terms.term import Context, Contribution, Footprint, Ingredients, Term


class _Site(NamedTuple):
    energy: AtomEnergy
    orbit: int
    """The number of atoms that it stands for."""
    own: tuple[slice | int, ...]
    """Its part of [spin, site, place, place]."""


class OneCentre(Term):
    """What fits the potentials of the base functional to one that needs the orbitals.

    It depends on the positions only through the on-site density matrices.
    """

    name = "one_centre"
    takes = ("on site",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        functional, species = self.structure.system.functional, self.structure.sites
        energies = {s: atom_energy(s.pseudo, functional) for s in species if s.pseudo.partial_waves}
        projectors = {sites: energy.basis.projectors for sites, energy in energies.items()}
        self.projections = Projections(context.discretization.radial, projectors)
        self._sites: list[_Site] = []
        for sites, energy in energies.items():
            places = slice(energy.basis.waves.size)
            for orbit in sites.multiplicities.tolist():
                self._sites.append(_Site(energy, orbit, np.s_[:, len(self._sites), places, places]))

    @classmethod
    def applies_to(cls, system: System) -> bool:
        return system.functional.has_own_cores and any(p.partial_waves for p in system.species)

    @classmethod
    def footprint(cls, sizes: Sizes) -> Footprint:
        """Its projectors."""
        vectors, tables = 0, 0.0
        for sites in sizes.structure.sites:
            if partial := sites.pseudo.partial_waves:
                orders = [wave.l for wave in partial.smooth]
                vectors += int(sites.multiplicities.sum()) * sum(2 * l + 1 for l in orders)
                tables += sizes.centred_tables(sites, max(orders))
        return Footprint(vectors, tables)

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        if ingredients.on_site is None:
            return Contribution()
        energy, coupling = self.energy_and_coupling(ingredients.on_site)
        return Contribution(energy, coupling=coupling)

    def energy_and_coupling(self, matrices: Array) -> tuple[float, Array]:
        """Every rank must call this, as the sites are shared out among them."""
        processes, coupling = self.scalars.processes, np.zeros_like(matrices)

        def work(site: _Site) -> float:
            energy, coupling[site.own] = site.energy(matrices[site.own] / site.orbit)
            return site.orbit * energy

        world = processes.world
        energies = np.array(processes.threads.map(work, self._sites[world.rank :: world.size]))
        return world.sum(energies.sum(keepdims=True)).item(), world.sum(coupling)

    def on_site_kernel(self, matrices: Array) -> Callable[[Array], Array]:
        """From a small change of the on-site ``matrices`` to that of the coupling."""
        kernels = [site.energy.kernel(matrices[site.own] / site.orbit) for site in self._sites]

        def respond(change: Array) -> Array:
            found = np.zeros_like(change)
            for site, kernel in zip(self._sites, kernels, strict=True):
                found[site.own] = kernel(change[site.own] / site.orbit)
            return found

        return respond
