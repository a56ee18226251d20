"""Polarizabilities, excitations and spectra: widen the sphere, solve it again, and respond."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.failures import ResponseFailure, ResponseKind, ResponseTooLarge, Unstable
from ase_clusteres.solver.ground_state import GroundState, find_ground_state
from ase_clusteres.solver.job import Job
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.response import sphere
from ase_clusteres.solver.response.absorption import Broadened, sample_frequencies
from ase_clusteres.solver.response.driven import Poles, dipole_poles
from ase_clusteres.solver.response.empty import empty_levels
from ase_clusteres.solver.response.excitations import (
    Excitation,
    capacity_for,
    lowest_excitations,
)
from ase_clusteres.solver.response.memory import response_memory
from ase_clusteres.solver.response.reference import Reference, mirrored_plan
from ase_clusteres.solver.response.subspace import STEP_SIZE

_ABOVE = 0.06
"""In Ha. Empty levels are sought this far beyond the reach of the highest frequency."""
_LEAST_VECTORS, _VECTORS_PER_FREQUENCY = 3 * STEP_SIZE, (2, 10)
"""What a subspace needs, and for each frequency the least and the most that it can use."""
_TAKEN = 0.8
"""A subspace that could do with less takes no more than this share of the free memory."""
_RESPONSE_WORK = 8
"""A response treats this many times the orbitals at once, so threads pay for a smaller system."""


@dataclass(frozen=True, eq=False)
class LinearResponse:
    """The responses of one ground state, in atomic units and the user's frame."""

    found: GroundState
    job: Job
    listener: events.Listener

    def polarizability(self, frequency: float) -> Poles:
        """Poles that give it at this ``frequency``."""
        with _asked_for("dynamic" if frequency else "static"):
            return self._poles(np.array([frequency]))[0]

    def spectrum(self, highest: float, width: float) -> Broadened:
        """The absorption up to ``highest``."""
        samples = sample_frequencies(highest, width, sphere.ionization_threshold(self.found))
        with _asked_for("spectrum"):
            poles, threshold = self._poles(samples)
            if poles.instability:
                raise Unstable(poles.instability)
        return Broadened(poles, width, threshold)

    def excitations(self, count: int, triplet: bool) -> tuple[list[Excitation], float]:
        """The states, and the ionization threshold. A diffuse one calls for a larger sphere."""
        usual, largest = (
            sphere.response_plan(self.found, vacuum, np.inf)
            for vacuum in (sphere.vacuum_for(self.found, np.inf), sphere.LARGEST_VACUUM)
        )
        with _asked_for("excitations"):
            states, threshold = self._excitations(count, triplet, usual)
            cramped = any(s.energy < threshold and not s.is_bound(threshold) for s in states)
            if cramped and usual.resolution.radius < largest.resolution.radius:
                return self._excitations(count, triplet, largest)
        return states, threshold

    def _poles(self, frequencies: Array) -> tuple[Poles, float]:
        highest = float(frequencies.real.max())
        plan = sphere.response_plan(self.found, sphere.vacuum_for(self.found, highest), highest)
        least, most = (_LEAST_VECTORS + n * frequencies.size for n in _VECTORS_PER_FREQUENCY)
        job, capacity = self._checked(plan, highest + _ABOVE, least, most)
        with job.processes.threads.running():
            reference, threshold = self._reference(plan, job)
            empty = empty_levels(reference, highest + _ABOVE)
            poles = dipole_poles(reference, empty, frequencies, capacity, self.listener)
        axes = reference.state.structure.symmetry.axes
        return job.processes.world.broadcast(
            (replace(poles, amplitudes=poles.amplitudes @ axes), threshold)
        )

    def _excitations(self, count: int, triplet: bool, plan: Plan) -> tuple[list[Excitation], float]:
        homo, lumo = self.found.homo_lumo()
        height = min(lumo, self.found.system.vacuum_level) - homo + _ABOVE
        vectors = capacity_for(count) * len(plan.structure.group.mirrors)
        job, _ = self._checked(plan, height, vectors, vectors, triplet)
        with job.processes.threads.running():
            reference, threshold = self._reference(plan, job, whole=True)
            least = math.ceil(2 * count / self.found.system.electrons)
            empty = empty_levels(reference, height, least)
            states = lowest_excitations(reference, empty, count, triplet, self.listener)
        axes = reference.state.structure.symmetry.axes
        states = [replace(state, dipole=state.dipole @ axes) for state in states]
        return job.processes.world.broadcast((states, threshold))

    def _checked(
        self, plan: Plan, height: float, least: int, most: int, triplet: bool = False
    ) -> tuple[Job, int]:
        """The job for ``plan``, and as many of the ``most`` vectors as will fit."""
        job = self.job.sized_for(mirrored_plan(plan), _RESPONSE_WORK)
        ceiling = height - sphere.ionization_threshold(self.found)
        memory, available = response_memory(plan, job, ceiling, triplet), job.available_memory()
        if memory.total(least) > available:
            raise ResponseTooLarge(plan, memory.total(least), available)
        capacity = int(
            np.clip((_TAKEN * available - memory.fixed) / memory.per_vector, least, most)
        )
        self.listener(events.ResponsePlanned(plan, memory.total(capacity)))
        return job, capacity

    def _reference(self, plan: Plan, job: Job, whole: bool = False) -> tuple[Reference, float]:
        wide = find_ground_state(self.found.system, job, last=self.found, pinned=plan)
        return Reference.of(wide.plan, wide.state, whole), sphere.ionization_threshold(wide)


@contextmanager
def _asked_for(kind: ResponseKind) -> Iterator[None]:
    try:
        yield
    except ResponseFailure as failure:
        failure.kind = kind
        raise
