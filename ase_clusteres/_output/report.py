"""The text of the log."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from ase.formula import Formula
from ase.units import Bohr, Debye, Hartree

from ase_clusteres import __version__
from ase_clusteres._input import pseudopotentials as _pseudopotentials
from ase_clusteres._input.parameters import UNITS
from ase_clusteres._output.advice import cheaper_potentials
from ase_clusteres._output.remarks import spin_text, state_remarks
from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.properties.levels import frontier, levels
from ase_clusteres.solver.properties.multipoles import dipole, magnetic_moment
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.symmetry.detect import crystallographic_name, looser_symmetry
from ase_clusteres.solver.system import System
from ase_clusteres.solver.terms.one_centre.term import OneCentre

_LEVELS_SHOWN = 24
_STEP_HEADER = "step    time/s   free energy/eV   energy error  density error"


def event_lines(event: events.Event, elapsed: float) -> Iterator[str]:
    """What the log says of an event, ``elapsed`` seconds into the calculation."""
    match event:
        case events.BasisOutgrown():
            yield "  The last sphere no longer suits the atoms: the basis is rebuilt."
        case events.SymmetryFound(plan):
            yield from symmetry_lines(plan)
        case events.Planned(plan, memory):
            yield from plan_lines(plan, memory)
        case events.Discretized(discretization, settings, no_scalapack):
            yield from method_lines(discretization, settings, no_scalapack)
        case events.WarmStarted(source):
            stopped = f", of an SCF that stopped after step {source.step}"
            yield f"It starts from the last orbitals{'' if source.converged else stopped}."
        case events.Drafting():
            yield "It starts from a draft in a smaller basis."
        case events.Iterating():
            yield _STEP_HEADER
        case events.Stepped(_, state):
            yield step_line(state, elapsed)
            yield from state.remarks
        case events.TrialBegun(plan):
            yield (
                "A degenerate level is partly filled: trying whole occupations, "
                f"in {plan.structure.group.name}."
            )
        case events.ConfigurationBegun(plan, cost):
            yield (
                "Levels compete for the last electrons: trying whole occupations, "
                f"in {plan.structure.group.name}"
                + (f", with electrons moved up by {cost * Hartree:.2f} eV." if cost else ".")
            )
        case events.TrialKept(gain):
            yield f"They lower the free energy by {gain * Hartree:.4f} eV, and are kept."
        case events.TrialDropped(missed) if not missed:
            yield "They lead to no lower state, and are dropped."
        case events.Refining(error):
            yield f"{estimate_text(error)} is too large: refining the discretization."
        case events.Finished(plan):
            yield from result_lines(event)
            yield from open_shell_lines(plan)


def method_name(system: System) -> str:
    """The functional with its corrections, as papers write them."""
    return system.functional.name + "".join(term.suffix(system.functional) for term in system.terms)


def system_lines(system: System) -> Iterator[str]:
    formula = Formula.from_list([pseudo.symbol for pseudo in system.pseudos]).format("hill")
    spin = "spin-paired" if system.spins == 1 else "spin-polarized"
    if system.fixed_moment is not None:
        spin = f"moment fixed at {system.fixed_moment:g}"
    yield f"ase-clusteres {__version__}: {formula}, {method_name(system)}"
    yield (
        f"  electrons     {system.electrons:g} (charge {round(system.charges.sum(), 9) + 0:g}), "
        f"{spin}, smearing {system.smearing * Hartree:g} eV"
    )
    for term in system.terms:
        yield from (f"  {label:<13} {text}" for label, text in term.log_entries(UNITS))
    if base := system.functional.stand_in:
        remade = OneCentre.applies_to(system)
        cores = f"remade for {system.functional.name}" if remade else f"kept in {base.name}"
        yield f"  potentials    as for {base.name}; their cores are {cores}"
    for pseudo in system.species:
        yield f"  {pseudo.symbol:<14}{pseudo.name}, valence {pseudo.valence:g}"
        for note in _pseudopotentials.notes(pseudo, system.functional.name):
            yield f"  {'':<14}{note}"


def symmetry_lines(plan: Plan) -> Iterator[str]:
    request, system = plan.request, plan.structure.system
    structure = replace(plan.structure, symmetry=plan.atoms_symmetry)
    if request.symmetry is None:
        yield "  point group   not used"
        return
    other = crystallographic_name(structure.group)
    distinct = sum(sites.atoms.size for sites in structure.sites)
    yield (
        f"  point group   {structure.group.name}{f' ({other})' if other else ''} within "
        f"{request.symmetry * Bohr:g} Å; {distinct} of {len(system.positions)} atoms are distinct"
    )
    looser = looser_symmetry(
        system.positions,
        system.kinds,
        structure.symmetry,
        request.symmetry,
        markers=system.markers,
        center=None if request.center is None else np.array(request.center),
    )
    if looser:
        tolerance = 1.06 * looser[1] * Bohr
        yield f"  {'':<14}a looser tolerance, symmetry={tolerance:.2g}, would find {looser[0]}"


def plan_lines(plan: Plan, memory: float, reasons: bool = True) -> Iterator[str]:
    """The discretization, and the reason for each choice."""
    structure, resolution, request = plan.structure, plan.resolution, plan.request

    def row(name: str, value: str, error: str, reason: str) -> str:
        if not reasons:
            return f"  {name:<14}{value}"
        given = request.fixes(error)
        return f"  {name:<14}{value:<22}{f'from the given {given}' if given else reason}"

    yield f"Discretization for an accuracy of {request.accuracy * Hartree:g} eV per atom"
    if resolution.ecut is None:
        yield row("nradial", str(resolution.nradial), "cutoff", "")
    else:
        reason = f"what the isolated {plan.hardest_species.symbol} atom needs"
        yield row("ecut", f"{round(resolution.ecut * Hartree, 1):.7g} eV", "cutoff", reason)
    outermost = structure.distances.max() * Bohr
    yield row("lmax", str(resolution.lmax), "angular", f"for atoms out to {outermost:.2f} Å")
    if plan.loses_orders:
        reason = f"for atoms out to {structure.axial_distances.max() * Bohr:.2f} Å from the axis"
        yield row("mmax", str(resolution.mmax), "azimuthal", reason)
        yield f"  axis          {_vector(structure.symmetry.axes[2])}"
    reason = f"the atoms' tails need {resolution.radius * Bohr - outermost:.2f} Å of vacuum"
    yield row("radius", f"{resolution.radius * Bohr:.3f} Å", "radius", reason)
    reason = "given" if request.center else "where lmax is least"
    yield f"  center        {_vector(structure.center * Bohr)} Å, {reason}"
    yield row("oversampling", f"{resolution.oversampling:g}", "grid", "for this cutoff and lmax")
    yield f"  quadrature    {resolution.quadrature}, {resolution.shells} shells"
    yield f"  basis         about {float(f'{plan.resolution.basis_size:.2g}'):,.0f} functions"
    yield f"  memory        about {size_text(memory)} for each process"
    yield from (f"  {'':<14}{advice}" for advice in cheaper_potentials(plan))


def method_lines(
    discretization: Discretization, settings: Settings, no_scalapack: str | None
) -> Iterator[str]:
    processes, grid = discretization.processes, discretization.grid
    yield f"  grid          {grid.size:,} points in {len(grid.groups)} groups of shells"
    yield (
        f"  processes     {processes.shells} x {processes.bands} (shells x bands), "
        f"{processes.threads.count} thread(s) each; transform by {discretization.back_end}"
    )
    if processes.world.size > 1:
        yield f"  subspace      {_subspace_text(discretization, no_scalapack)}"
    yield (
        f"SCF: {settings.eigensolver}, mixing the {settings.quantity}, until the errors are under "
        f"{settings.energy_tolerance * Hartree:.1e} eV per atom "
        f"and {settings.density_tolerance:.1e}"
    )


def _subspace_text(discretization: Discretization, no_scalapack: str | None) -> str:
    blacs, processes = discretization.team.blacs, discretization.processes
    if blacs:
        least = f", from {processes.least_distributed} bands" if processes.least_distributed else ""
        return f"ScaLAPACK ({blacs.library.name}) on {blacs.shape[0]} x {blacs.shape[1]}{least}"
    if processes.scalapack:
        return "LAPACK, since ScaLAPACK would gain nothing here"
    return f"LAPACK, since {no_scalapack}" if no_scalapack else "LAPACK"


def step_line(state: State, elapsed: float) -> str:
    energy_error = state.energy_error * Hartree / len(state.system.positions)
    return (
        f"{state.step:4d} {elapsed:9.2f} {state.free_energy * Hartree:16.6f} "
        f"{energy_error:14.1e} {state.density_error:14.1e}"
    )


def result_lines(result: events.Finished) -> Iterator[str]:
    state = result.state
    yield f"Converged in {state.step} steps."
    yield from _block_lines(state)
    for spin in range(state.system.spins):
        yield from _level_lines(state, spin)
    yield "Energies in eV"
    totals = {"free energy": state.free_energy, "energy": state.energy}
    for name, value in (state.energies | totals).items():
        yield f"  {name:<14}{value * Hartree:z16.6f}"
    yield from _property_lines(result)


def summary(result: events.Finished) -> Iterator[str]:
    """The results without their tables."""
    state = result.state
    yield (
        f"Converged in {state.step} steps: energy {state.energy * Hartree:.6f} eV, "
        f"free energy {state.free_energy * Hartree:.6f} eV"
    )
    yield from _property_lines(result)


def filling_lines(state: State) -> Iterator[str]:
    """The electrons of each block, roughly. If these change, the state is another one."""
    orbitals = state.orbitals
    for block, electrons in zip(
        orbitals.blocks, orbitals.of_block(orbitals.electrons), strict=True
    ):
        if count := round(electrons.sum(), 1):
            yield f"{state.structure.group.name} {block.spin} {block.basis.irrep.label} {count}"


def force_lines(system: System, forces: Array) -> Iterator[str]:
    yield "Forces: atom, position in Å, force in eV/Å"
    forces = forces * Hartree / Bohr
    for atom, (pseudo, position) in enumerate(zip(system.pseudos, system.positions, strict=True)):
        columns = ("".join(f"{x:z11.5f}" for x in row) for row in (position * Bohr, forces[atom]))
        yield f"  {atom:5d}  {pseudo.symbol:<2}{'  '.join(columns)}"
    largest, net = np.linalg.norm(forces, axis=1).max(), np.linalg.norm(forces.sum(axis=0))
    yield f"Largest force {largest:.5f} eV/Å, net force {net:.5f} eV/Å"


def _property_lines(result: events.Finished) -> Iterator[str]:
    state, errors = result.state, result.errors
    count = len(state.system.positions)
    parts = ", ".join(f"{name} {1e3 * Hartree * e / count:.2f}" for name, e in errors.items())
    total = 1e3 * Hartree * sum(errors.values()) / count
    yield f"Estimated error {total:.2f} meV per atom: {parts}"
    homo, lumo = (level * Hartree for level in frontier(state.orbitals))
    yield f"HOMO {homo:.4f} eV, LUMO {lumo:.4f} eV, gap {lumo - homo:.4f} eV"
    moment = dipole(state) * Bohr
    yield f"Dipole {_vector(moment)} e Å, or {np.linalg.norm(moment) / Debye:.4f} D"
    if state.system.spins == 2:
        yield f"Magnetic moment {magnetic_moment(state):.4f}"
        yield f"<S^2> {spin_text(result.spin_squared, magnetic_moment(state))}"
    yield from state_remarks(state, result.spin_squared)


def open_shell_lines(plan: Plan) -> Iterator[str]:
    whole, kept = plan.atoms_symmetry.group.name, plan.structure.group.name
    if kept != whole:
        yield (
            f"The open shell lowers the symmetry from {whole} to {kept}, whose labels the levels "
            "have. For equal shares, pass open_shell='shared'."
        )


def _block_lines(state: State) -> Iterator[str]:
    yield "Blocks: irrep, partners, functions, bands"
    for block in state.orbitals.blocks:
        irrep = block.basis.irrep
        spin = ("  up", "  down")[block.spin] if state.system.spins == 2 else ""
        sizes = f"{irrep.dimension:3d}{block.basis.size:10d}{block.values.size:6d}"
        yield f"  {irrep.label:<10}{sizes}{spin}"


def _level_lines(state: State, spin: int) -> Iterator[str]:
    listed, orbitals = levels(state.orbitals, spin), state.orbitals
    rows = []
    for first in np.flatnonzero(listed.partners == 0):
        irrep = orbitals.blocks[listed.blocks[first]].basis.irrep
        if irrep.paired and listed.bands[first] % 2:
            continue
        occupation = listed.occupations[first]
        rows.append(
            f"  {first:5d}  {irrep.label:<10}{irrep.dimension:3d}"
            f"{listed.energies[first] * Hartree:12.4f}{occupation:9.4f}"
        )
    of_spin = (" of spin up", " of spin down")[spin] if state.system.spins == 2 else ""
    yield f"Levels{of_spin}: band, irrep, degeneracy, energy in eV, electrons in each orbital"
    if len(rows) > _LEVELS_SHOWN:
        yield f"  ({len(rows) - _LEVELS_SHOWN} lower levels are not shown)"
    yield from rows[-_LEVELS_SHOWN:]


def time_lines(times: Mapping[str, float], total: float) -> Iterator[str]:
    parts = ", ".join(f"{name} {seconds:.2f}" for name, seconds in times.items())
    yield f"Time {total:.2f} s: {parts}"


def estimate_text(error_per_atom: float) -> str:
    return f"The estimated error, {error_per_atom * Hartree:.2g} eV per atom,"


def size_text(size: float) -> str:
    return f"{max(size / 1e6, 1):.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


def _vector(vector: np.ndarray) -> str:
    return "(" + ", ".join(f"{round(x, 4) + 0:.4f}" for x in vector) + ")"
