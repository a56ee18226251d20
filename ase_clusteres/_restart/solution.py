"""The solver's part of a restart file, in atomic units.

Everything that a heuristic chose is stored as it was chosen. Only the tables are built again.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import csr_array

from ase_clusteres._input.job import make_job
from ase_clusteres._input.parameters import specifications
from ase_clusteres._restart.archive import Archive, Record, Writer, require
from ase_clusteres._restart.migrations import current_solution, cuts_cores
from ase_clusteres._restart.numbers import check_numbers
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.planning.request import Request
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.pseudo.record import from_record, to_record
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.sums import on_site_coupling
from ase_clusteres.solver.symmetry.detect import Symmetry
from ase_clusteres.solver.symmetry.group import point_group
from ase_clusteres.solver.system import Structure, System
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.transforms.scalars import ScalarSpace

_BANDS_AT_ONCE = 8
_LARGEST_LMAX = 2000
_LOST = 1e-3
"""In electrons. The bands of a sound file hold all of them far better than this."""
_SYMMETRY = ("origin", "axes", "positions", "images")
_PROGRESS = ("step", "density_error", "energy_error", "converged")


def store_solution(writer: Writer, solution: GroundState) -> Record:
    """Every rank must call this."""
    plan, state = solution.plan, solution.state
    system, orbitals = state.system, state.orbitals
    species, tables = list(system.species), state.discretization
    whole = tables.scalars.share.whole
    record = {
        "pseudopotentials": [to_record(pseudo) for pseudo in species],
        "system": _store_system(system),
        "symmetry": _store_symmetry(state.structure.symmetry),
        "unbroken": plan.unbroken and _store_symmetry(plan.unbroken),
        "rides": plan.rides,
        "request": asdict(plan.request),
        "caution": dict(plan.caution),
        "resolution": asdict(plan.resolution),
        "radial_counts": tables.waves.counts,
        "scf": _attributes(state, _PROGRESS) | {"smearing": orbitals.smearing},
        "bands": orbitals.asked,
        "energies": state.energies,
        "errors": dict(solution.errors),
        "fields": {
            "radii": tables.grid.r,
            "harmonics": _sparse(tables.scalars.all_harmonics),
            "given": {name: whole(part) for name, part in _fields(state.inputs)},
            "output": {name: whole(part) for name, part in _fields(state.outputs)},
        },
    }
    blocks = [
        _store_block(writer, f"solution/blocks/{index}", block, tables.processes.world)
        for index, block in enumerate(orbitals.blocks)
    ]
    return dict(writer.store("solution", record), blocks=blocks)


def _fields(parts: Mapping[str, Array]) -> list[tuple[str, Array]]:
    """The coupling depends on the choice of projectors, and follows quickly from the orbitals."""
    return [(name, part) for name, part in parts.items() if name != "coupling"]


def _attributes(source: object, names: Iterable[str]) -> Record:
    return {name: getattr(source, name) for name in names}


def _store_system(system: System) -> Record:
    """Every field, so that a new one cannot be forgotten."""
    names, species = [f.name for f in fields(System) if f.name != "pseudos"], list(system.species)
    return _attributes(system, names) | {
        "species": np.array([species.index(pseudo) for pseudo in system.pseudos]),
        "functional": system.functional.name,
        "terms": {each.term.name: each.record() for each in system.terms},
    }


def _store_symmetry(symmetry: Symmetry) -> Record:
    return {"group": symmetry.group.name, "turns": symmetry.group.turns} | _attributes(
        symmetry, _SYMMETRY
    )


def _sparse(matrix: csr_array) -> Array:
    """The rows (channel, lm, coefficient) of a table of harmonics."""
    entries = matrix.tocoo()
    return np.array([entries.row, entries.col, entries.data], float)


def _store_block(writer: Writer, name: str, block: Bands, world: Communicator) -> Record:
    basis, held, waves = block.basis, block.vectors, len(block.basis.wave_indices)
    dtype = np.dtype(f"f{max(world.collect(0 if held is None else held.itemsize))}")

    def portions() -> Iterator[Array]:
        for start in range(0, block.values.size, _BANDS_AT_ONCE):
            part = np.zeros((min(_BANDS_AT_ONCE, block.values.size - start), waves), dtype)
            if held is not None:
                part[:] = basis.to_waves(held[start : start + _BANDS_AT_ONCE])
            yield world.sum(part)

    record = _attributes(block, ("spin", "values", "errors")) | {
        "irrep": basis.irrep.label,
        "harmonics": _sparse(basis.harmonics.partners[0]),
    }
    vectors = writer.stream(f"{name}/vectors", (block.values.size, waves), dtype, portions())
    return dict(writer.store(name, record), vectors=vectors)


def load_solution(archive: Archive, parameters: Mapping[str, Any]) -> GroundState:
    """The stored solution, shared among the processes that ``parameters`` ask for."""
    stored = archive.header["solution"]
    record = archive.load({key: part for key, part in stored.items() if key != "blocks"})
    record = current_solution(record, archive.header["version"])
    check_numbers(record)
    plan = _plan(record)
    system = plan.structure.system
    job = make_job(system, parameters).laid_out_for(plan)
    if job.processes.world.rank == 0:
        archive.verify()
    with job.processes.threads.running():
        tables = job.discretize(plan)
        require(np.array_equal(tables.waves.counts, record["radial_counts"]), "its basis is wrong")
        hamiltonian = Hamiltonian(plan.structure, tables)
        blocks = tuple(_load_block(archive, block, tables) for block in stored["blocks"])
    _check_harmonics(record["fields"]["harmonics"], tables.scalars.all_harmonics)
    inputs, outputs = (
        _parts(record["fields"][side], record["fields"]["radii"], tables.scalars)
        for side in ("given", "output")
    )
    orbitals = Orbitals(blocks, system, record["scf"]["smearing"], record["bands"])
    require({block.spin for block in blocks} == set(range(system.spins)), "a spin has no orbitals")
    require(abs(orbitals.electrons.sum() - system.electrons) < _LOST, "its bands lack electrons")
    with job.processes.threads.running():
        coupling = on_site_coupling(hamiltonian, orbitals, orbitals.electrons)
    inputs, outputs = inputs | coupling, outputs | coupling
    progress = {name: record["scf"][name] for name in _PROGRESS}
    state = State(hamiltonian, orbitals, inputs, outputs, record["energies"], **progress)
    return GroundState(plan, state, record["errors"])


def _system(stored: Record, species: list[Pseudopotential]) -> System:
    kinds = {kind.term.name: kind for kind in specifications()}
    require(set(stored["terms"]) <= set(kinds), "it has a term of an unknown kind")
    built: Record = {
        "pseudos": tuple(species[index] for index in stored["species"]),
        "functional": functional(stored["functional"]),
        "terms": tuple(kinds[name](**record) for name, record in stored["terms"].items()),
    }
    return System(**_known(System, stored) | built)


def _plan(record: Record) -> Plan:
    system = _system(record["system"], [from_record(r) for r in record["pseudopotentials"]])
    symmetry = _load_symmetry(record["symmetry"], system)
    unbroken = _load_symmetry(record["unbroken"], system) if record["unbroken"] else None
    resolution = Resolution(**_known(Resolution, record["resolution"]))
    require(
        0 <= resolution.lmax <= _LARGEST_LMAX
        and 0 < resolution.radius < math.inf
        and resolution.shells <= 4 * record["fields"]["radii"].size,
        "its resolution does not fit its grid",
    )
    request = Request(**_known(Request, record["request"]))
    structure, rides = Structure(system, symmetry), bool(record["rides"])
    obsolete = cuts_cores(resolution, system)
    return Plan(request, structure, resolution, record["caution"], unbroken, rides, obsolete)


def _load_symmetry(stored: Record, system: System) -> Symmetry:
    group, count = point_group(stored["group"]), len(system.pseudos)
    turns = stored.get("turns", 0)
    require(turns == 0 or (group.can_lie and turns in (1, 2)), "its group cannot be turned so")
    symmetry = Symmetry(group.lying(turns), *(stored[name] for name in _SYMMETRY))
    require(
        system.positions.shape == symmetry.positions.shape == (count, 3)
        and symmetry.images.shape == (len(group.operations), count),
        "its symmetry does not fit its atoms",
    )
    return symmetry


def _known(cls: type, record: Record) -> Record:
    """The entries that are fields of a dataclass, with tuples for lists."""
    values = {field.name: record[field.name] for field in fields(cls) if field.name in record}
    return {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}


def _load_block(archive: Archive, stored: Record, tables: Discretization) -> Bands:
    spin, label = stored["spin"], stored["irrep"]
    index = {basis.irrep.label: i for i, basis in enumerate(tables.bases)}[label]
    basis = tables.bases[index]
    values, errors = archive.array(stored["values"]), archive.array(stored["errors"])
    _check_harmonics(archive.array(stored["harmonics"]), basis.harmonics.partners[0])
    require(
        stored["vectors"]["shape"] == [values.size, len(basis.wave_indices)]
        and errors.shape == values.shape,
        f"its orbitals of {label!r} do not fit their basis",
    )
    vectors = None
    if tables.held[spin, index]:
        vectors = basis.from_waves(archive.columns(stored["vectors"], basis.own_waves))
    return Bands(spin, basis, values, errors, vectors)


def _check_harmonics(stored: Array, harmonics: csr_array) -> None:
    """Coefficients mean nothing unless the channels that both tables have are the same."""
    channel, lm = stored[:2].astype(int)
    common = channel < harmonics.shape[0]
    shape = min(harmonics.shape[0], channel.max(initial=-1) + 1), harmonics.shape[1]
    matrix = csr_array((stored[2, common], (channel[common], lm[common])), shape)
    difference = (matrix - harmonics[: shape[0]]).data
    require(abs(difference).max(initial=0) < 1e-8, "its harmonics are not those of its group")


def _parts(stored: Record, radii: Array, space: ScalarSpace) -> dict[str, Array]:
    """The densities and potentials that went into a step of the SCF, or that came out, by name."""
    require({"density", "potential"} <= set(stored), "it lacks a density or a potential")
    return {name: _on_grid(stored[name], radii, space) for name in stored}


def _on_grid(stored: Array, radii: Array, space: ScalarSpace) -> Array:
    """``stored`` on the present grid, whose shells may resolve another l, or lie elsewhere."""
    require(stored.shape[2:] == radii.shape, "a density does not fit its grid")
    stored = stored[:, space.share.own]
    if radii.shape != space.grid.r.shape or not np.allclose(radii, space.grid.r, 1e-12, 0):
        stored = stored @ CubicSpline(radii, np.eye(radii.size), axis=1)(space.grid.r)
    function = np.zeros((len(stored), *space.shape))
    function[:, : stored.shape[1]] = stored
    return function * space.mask
