"""A program written against release 1, which uses every public name of that release.

Each function returns what it saw, by name. ``record.py`` runs them with release 1, and the tests
with the present code. Never edit this file to follow a change of the package: users cannot edit
their programs either. The functions expect an empty working directory.
"""

import copy
import io
import pickle
import re
import shutil
import warnings
from contextlib import redirect_stderr, redirect_stdout, suppress
from importlib.metadata import entry_points
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import SCFError
from ase.cli.main import main as ase_command
from ase.constraints import FixAtoms
from ase.io.cube import read_cube_data
from ase.units import Bohr
from matplotlib import pyplot

from ase_clusteres import ClusterES, plot, scan

DATA = Path(__file__).parent / "data"
POINTS = [[0.9, 0.2, -0.4], [-0.3, 1.1, 0.8], [1.5, -1.0, 0.6]]
"""Where the density is sampled, in Å from the first atom."""
SPACING = 1.5
"""In Å. The grids' values are exact at any spacing, and a coarse one is quick."""


def hydrogen(**arrays):
    return Atoms("H2", [[0.1, 0.2, 0.3], [0.5, 0.6, 0.8]], **arrays)


def sodium():
    """A scalene triangle, in no special orientation."""
    return Atoms("Na3", [[0.0, 0.1, 0.2], [3.0, 0.5, -0.3], [1.2, 3.1, 0.9]])


def silylene(**arrays):
    return Atoms("SiH2", [[0, 0, 0.1], [0, 1.25, -0.75], [0, -1.25, -0.75]], **arrays)


def boxed(atoms):
    """With a cell, the uniform grids do not depend on the sphere that a release chooses."""
    atoms.center(vacuum=2.2)
    return atoms


def solved(atoms, **parameters):
    atoms.calc = ClusterES(**{"txt": None} | parameters)
    atoms.get_forces()
    return atoms


def properties(atoms):
    return {
        "energy": atoms.get_potential_energy(),
        "free_energy": atoms.get_potential_energy(force_consistent=True),
        "forces": atoms.get_forces(),
        "dipole": atoms.get_dipole_moment(),
        "magmom": atoms.get_magnetic_moment(),
        "charges": atoms.get_charges(),
        "magmoms": atoms.get_magnetic_moments(),
    }


def levels(calc):
    spins = range(calc.get_number_of_spins())
    return {
        "eigenvalues": [calc.get_eigenvalues(kpt=0, spin=spin) for spin in spins],
        "occupations": [calc.get_occupation_numbers(kpt=0, spin=spin) for spin in spins],
        "irreps": [calc.get_irreps(spin=spin) for spin in spins],
        "homo_lumo": calc.get_homo_lumo(),
        "fermi_level": calc.get_fermi_level(),
        "bands": calc.get_number_of_bands(),
        "spin_polarized": calc.get_spin_polarized(),
        "electrons": calc.get_number_of_electrons(),
        "point_group": calc.get_point_group(),
        "xc": calc.get_xc_functional(),
    }


def samples(atoms):
    """Densities, orbitals and potentials. An orbital's sign is arbitrary, so it is dropped."""
    calc, last = atoms.calc, atoms.calc.get_number_of_spins() - 1
    points = atoms.positions[0] + POINTS
    orbital = calc.get_pseudo_wave_function(band=0, kpt=0, spin=last, spacing=SPACING)
    return {
        "grid": np.vstack(calc.get_grid(spacing=SPACING)),
        "density_at": [calc.get_density_at(points=points, spin=spin) for spin in (None, 0, 1)],
        "density": middle(calc.get_pseudo_density(spin=None, spacing=SPACING)),
        "wave_function": middle(abs(orbital)),
        "electrostatic_potential": middle(calc.get_electrostatic_potential(spacing=SPACING)),
        "effective_potential": middle(calc.get_effective_potential(spin=last, spacing=SPACING)),
        "multipoles": calc.get_multipole_moments(lmax=2),
        "angular_character": calc.get_angular_character(spin=last)[:, :3],
        "k_points": calc.get_ibz_k_points(),
        "k_point_weights": calc.get_k_point_weights(),
    }


def middle(values):
    """The 2 x 2 x 2 values at the middle of a grid."""
    return values[tuple(slice(n // 2, n // 2 + 2) for n in values.shape)]


def summary(atoms):
    return properties(atoms) | levels(atoms.calc)


# Calculations ------------------------------------------------------------------------------------

BASIS = {"ecut": 200.0, "lmax": 6, "radius": 3.5, "center": [0.3, 0.4, 0.5], "accuracy": 1e-3}
"""Far from converged, so that the energy shows whether each of these was obeyed."""
OWN_CORE = {"Na": {"z": 1, "alpha": 3.4, "radius": 0.5 * Bohr}}
SOFT_FILE = {"Si": {"file": DATA / "soft.cp2k", "name": "SOFT"}}

RUNS = {
    **{
        xc: (hydrogen, {"xc": xc})
        for xc in ("LDA", "PW92", "VWN", "PBE", "PBEsol", "revPBE", "RPBE", "blyp")
    },
    "water": (lambda: molecule("H2O"), {}),
    "valence": (sodium, {"pseudopotentials": {"Na": "gth-q1"}, "charge": 1}),
    "family": (hydrogen, {"pseudopotentials": "gth-pbe-q1", "xc": "PW92"}),
    "evanescent core": (sodium, {"pseudopotentials": "ec", "smearing": 0.2, "nbands": 5}),
    "own core": (sodium, {"pseudopotentials": OWN_CORE, "spinpol": True, "symmetry": False}),
    "file": (silylene, {"pseudopotentials": SOFT_FILE | {"default": "gth"}}),
    "bare nucleus": (lambda: Atoms("H"), {"pseudopotentials": "ae", "magmom": 1}),
    "initial moments": (lambda: Atoms("P", magmoms=[2]), {}),
    "keywords win": (
        lambda: hydrogen(magmoms=[1, 1], charges=[1, 0]),
        {"spinpol": False, "charge": 0},
    ),
    "initial charges": (lambda: hydrogen(charges=[0.25, 0.25]), {}),
    "shared level": (lambda: Atoms("Al"), {"smearing": 0, "accuracy": 1e-3}),
    "field": (hydrogen, {"field": [0.3, 0.0, -0.5]}),
    "loose symmetry": (lambda: rattled(bent()), {"pseudopotentials": "ec", "symmetry": 0.02}),
    "wrapped": (lambda: wrapped(hydrogen()), {}),
    "chebyshev": (hydrogen, {"eigensolver": "chebyshev", "transform": "gemm", "threads": 1}),
    "mixer": (
        hydrogen,
        {
            "eigensolver": "lobpcg",
            "mixer": {"quantity": "potential", "beta": 0.4, "history": 4},
            "convergence": {"energy": 1e-7, "density": 1e-6},
            "maxiter": 80,
            "comm": None,
            "process_grid": (1, 1),
        },
    ),
    "vacuum": (hydrogen, {"vacuum": 2.0, "ecut": 400.0}),
    "ecut": (hydrogen, BASIS | {"oversampling": 2, "quadrature": "midpoint"}),
    "nradial": (
        hydrogen,
        BASIS | {"ecut": None, "nradial": 8, "oversampling": 1, "quadrature": "gauss-jacobi"},
    ),
}


def rattled(atoms):
    atoms.positions[1] += [0.003, -0.002, 0.001]
    return atoms


def wrapped(atoms):
    atoms.cell, atoms.pbc = [8, 8, 8], True
    atoms.positions -= 0.4
    atoms.wrap()
    return atoms


def run(name):
    build, parameters = RUNS[name]
    atoms = solved(build(), **parameters)
    basis = atoms.calc.get_discretization()
    return summary(atoms) | {"given_basis": {key: basis[key] for key in basis.keys() & parameters}}


def methods():
    """Every method of the calculator that returns a result."""
    atoms = solved(boxed(sodium()), pseudopotentials="gth-q1", magmom=1)
    calc = atoms.calc
    return (
        summary(atoms)
        | samples(atoms)
        | {
            "energy_terms": calc.get_energy_terms(),
            "error_causes": dict.fromkeys(calc.get_error_estimate(), True),
            "basis_names": dict.fromkeys(calc.get_discretization(), True),
            "iterated": calc.get_number_of_iterations() > 1,
            "default_shape": calc.get_pseudo_density().shape,
            "default_multipoles": len(calc.get_multipole_moments()),
        }
    )


def life_cycle():
    """Making, changing, copying, saving and resetting a calculator."""
    atoms = hydrogen()
    Path("job").mkdir()
    calc = ClusterES(atoms=atoms, directory="job", txt="log.txt", checkpoint="h2.ces")
    seen = {"defaults": dict(ClusterES().parameters), "name": calc.name}
    seen["implemented"] = dict.fromkeys(calc.implemented_properties, True)
    seen["energy"] = calc.get_property("energy", atoms)
    seen["files"] = sorted(path.name for path in Path("job").iterdir())
    seen["unchanged"] = list(calc.set(xc="lda", accuracy=0.01))
    seen["incidental"] = [sorted(calc.set(maxiter=90, txt=None)), "energy" in calc.results]
    seen["todict"] = [calc.todict(), calc.todict(skip_default=False)]

    reader = ClusterES(txt=None)
    reader.read(label="job/h2.ces")
    calc.write(path=Path("again.ces"))
    twins = {
        "read": reader,
        "restart": ClusterES(restart="h2.ces", directory="job", eigensolver="chebyshev"),
        "written": ClusterES("again.ces", atoms=Atoms("H2")),
        "deepcopy": copy.deepcopy(calc),
        "pickle": pickle.loads(pickle.dumps(calc)),
    }
    seen |= {name: {"energy": twin.results["energy"]} for name, twin in twins.items()}
    seen["same_basis"] = properties(solved(hydrogen(), **calc.get_discretization()))

    seen["changed"] = [calc.set(xc="PBE", checkpoint=None), len(calc.results)]
    atoms.positions[1] += 0.05
    calc.calculate(atoms=atoms, properties=["forces"], system_changes=["positions"])
    seen["moved"] = {name: calc.results[name] for name in ("energy", "forces")}
    calc.reset()
    seen["reset"] = len(calc.results)
    seen["label"] = [(named := ClusterES(label="job/h2")).directory, named.prefix]

    with redirect_stdout(io.StringIO()) as output:
        solved(Atoms("H"), txt="-")
    solved(Atoms("H"), txt=(stream := io.StringIO()))
    seen["logged"] = [bool(output.getvalue()), bool(stream.getvalue())]
    return seen


def failures():
    """The standard classes by which each failure can be caught."""
    crystal = Atoms("Al", cell=[2.5, 2.5, 2.5], pbc=True)
    Path("cut.ces").write_bytes((DATA / "symmetric.ces").read_bytes()[:2000])
    attempts = {
        "unknown parameter": lambda: ClusterES(ecutt=300),
        "out of range": lambda: ClusterES(accuracy=-1),
        "two cutoffs": lambda: ClusterES(ecut=300, nradial=10),
        "no atoms": lambda: solved(Atoms()),
        "overlap": lambda: solved(Atoms("H2")),
        "impossible charge": lambda: solved(hydrogen(), charge=3),
        "outside the sphere": lambda: solved(sodium(), radius=1.0),
        "crystal": lambda: solved(crystal),
        "missing potential": lambda: solved(hydrogen(), pseudopotentials={"H": "./H.upf"}),
        "picometres": lambda: solved(Atoms("OH2", 100 * molecule("H2O").positions)),
        "unconverged": lambda: solved(hydrogen(), maxiter=1),
        "no results": lambda: ClusterES().get_eigenvalues(),
        "missing restart": lambda: ClusterES(restart="missing.ces"),
        "truncated restart": lambda: ClusterES(restart="cut.ces"),
    }
    seen = {}
    for name, attempt in attempts.items():
        try:
            attempt()
        except Exception as error:
            standard = [c for c in type(error).__mro__ if "clusteres" not in c.__module__]
            seen[name] = {c.__name__: True for c in standard}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solved(hydrogen(), ecut=100)
    return seen | {"warned": any(issubclass(w.category, UserWarning) for w in caught)}


def cubes():
    calc, seen = opened("polarized"), {}
    for quantity, which in {
        "density": {"spin": 0},
        "spin_density": {},
        "wave_function": {"band": 0, "spin": 1},
        "effective_potential": {"spin": 1},
        "electrostatic_potential": {},
    }.items():
        calc.write_cube(path="a.cube", quantity=quantity, spacing=SPACING, **which)
        values, atoms = read_cube_data("a.cube")
        values = abs(values) if "band" in which else values
        seen[quantity] = {"cube": middle(values), "positions": atoms.positions}
    calc.write_cube("a.cube")
    return seen | {"default_shape": read_cube_data("a.cube")[0].shape}


def scans():
    atoms = hydrogen(calculator=ClusterES(txt=None))
    fits = {
        "bond": scan.fit_bond_length(atoms=atoms, i=0, j=1, lengths=np.linspace(0.72, 0.82, 5)),
        "scale": scan.fit_scale(atoms=atoms, factors=[0.97, 1.02, 1.07]),
    }
    names = "minimum", "energy", "curvature", "points", "energies"
    seen = {kind: {name: getattr(fit, name) for name in names} for kind, fit in fits.items()}
    try:
        scan.fit_bond_length(atoms, 0, 1, [0.60, 0.62, 0.64])
    except scan.NoMinimumError as error:
        seen["no_minimum"] = {"points": error.points, "energies": error.energies}
        seen["value_error"] = isinstance(error, ValueError)
    ax = pyplot.subplots()[1]
    seen["drawn"] = [isinstance(fits["bond"], scan.Fit), fits["bond"].plot(ax=ax) is ax]
    pyplot.close("all")
    return seen | {"positions": atoms.positions}


def plots():
    calc, (left, right) = opened("polarized"), pyplot.subplots(1, 2)[1]
    orbital = {"quantity": "wave_function", "band": 0, "spin": 1, "plane": (0, 1, 2)}
    seen = {
        "slice_on_ax": plot.density_slice(calc=calc, ax=left, **orbital) is left,
        "levels_on_ax": plot.levels(calc=calc, window=(-9, 0), ax=right) is right,
        "slice_axes": [left.get_xlabel(), left.get_ylabel()],
        "level_labels": [text.get_text() for text in right.texts],
        "default_labels": [text.get_text() for text in plot.levels(opened("symmetric")).texts],
    }
    pyplot.close("all")
    return seen


def clusteres(line):
    """The exit status and the output of the installed command."""
    (command,) = entry_points(group="console_scripts", name="clusteres")
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
        try:
            status = command.load()(line.split())
        except SystemExit as stop:
            status = stop.code
    return status, output.getvalue()


def commands():
    hydrogen().write("H2.xyz")
    ase.io.write("two.xyz", [hydrogen(), molecule("SiH4")])
    shutil.copy(DATA / "polarized.ces", "a.ces")
    lines = {
        "version": "--version",
        "help": "scan --help",
        "info": "-T info",
        "plan": "--traceback plan two.xyz@1 --parameters xc=PBE,field=0,0,0.1",
        "bond": "scan H2.xyz --bond 0 1 --range 0.72 0.82 -n 3 -o bond.svg",
        "scale": "scan H2.xyz --scale --points 3 -p pseudopotentials={H:gth-q1} --output scale.pdf",
        "density": "plot a.ces",
        "orbital": "plot a.ces wave_function --band 1 --spin 1 --plane 0,1,2 -o orbital.png",
        "spin": "plot a.ces spin_density --plane yz --output spin.png",
        "levels": "plot a.ces levels --window -9 0",
        "missing": "plan missing.xyz",
    }
    ran = {name: clusteres(line) for name, line in lines.items()}
    pyplot.close("all")
    return {
        "status": {name: status for name, (status, _) in ran.items()},
        "planned_group": "C2v" in ran["plan"][1],
        "bond": {"minimum": float(re.search(r"(?i)minimum\D*([\d.]+)", ran["bond"][1])[1])},
        "scale": {"minimum": float(re.search(r"(?i)minimum\D*([\d.]+)", ran["scale"][1])[1])},
        "files": sorted(path.name for path in Path().iterdir()),
    }


def ase_run():
    hydrogen().write("H2.xyz")
    line = "run clusteres H2.xyz -f 0.01 -p xc=PBE,checkpoint=H2.ces,txt=H2.txt -o relaxed.xyz"
    ase_command(args=["-T", *line.split()])
    relaxed = ase.io.read("relaxed.xyz")
    return {
        "minimum": relaxed.get_distance(0, 1),
        "energies": [relaxed.get_potential_energy(), ase.io.read("H2.ces").get_potential_energy()],
    }


TASKS = {
    task.__name__: task
    for task in (methods, life_cycle, failures, cubes, scans, plots, commands, ase_run)
}

# Files -------------------------------------------------------------------------------------------


def magnesium():
    """A tetrahedron, with everything that an Atoms object can carry."""
    corners = 1.1 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    info = {"name": "tetramer", "steps": [1, 2]}
    return Atoms("Mg4", corners, tags=range(4), info=info, constraint=FixAtoms([0]))


def square():
    """A triplet, whose degenerate level is full for one spin and empty for the other."""
    corners = [[0, 2.2, 0], [0, 0, 2.2], [0, -2.2, 0], [0, 0, -2.2]]
    return Atoms("Na4", corners, magmoms=[0.5] * 4)


def bent():
    return Atoms("Na3", [[0, 0, 2.3], [0, 2.0, 0], [0, -2.0, 0]])


def dimer(symbols, length, **arrays):
    return Atoms(symbols, [[0, 0, 0], [0, 0, length]], **arrays)


SOFT = {"pseudopotentials": "ec"}
"""Few electrons and a low cutoff keep the files small."""
FILES = {
    "symmetric": (magnesium, SOFT),
    "polarized": (
        square,
        {"xc": "PBE", "pseudopotentials": "gth-q1", "magmom": 2},
    ),
    "from-file": (
        lambda: Atoms("Si"),
        {"pseudopotentials": {"Si": "gone/soft.cp2k"}, "charge": 2, "field": [0, 0, 0.5]},
    ),
    "halfway": (square, SOFT | {"maxiter": 3}),
    # Later releases compute the next three differently, but must open them as they were computed.
    "hard-core": (lambda: dimer("Si2", 2.2), {"pseudopotentials": {"Si": "gone/hard-core.cp2k"}}),
    "shared-shell": (lambda: Atoms("O", magmoms=[2]), {}),
    "ignored-info": (lambda: dimer("Na2", 3.0, info={"charge": 1, "multiplicity": 2}), SOFT),
}
RESUMED = [name for name in FILES if name != "hard-core"]
"""A new SCF with a hard model core does not repeat release 1's error."""


def write_file(name):
    """Only release 1 runs this. The files of the potentials are not there when it is read."""
    build, parameters = FILES[name]
    shutil.copytree(DATA, "gone", ignore=shutil.ignore_patterns("*.ces"))
    with suppress(SCFError):
        solved(boxed(build()), accuracy=0.03, checkpoint=DATA / f"{name}.ces", **parameters)


def opened(name, **parameters):
    return ClusterES(restart=DATA / f"{name}.ces", txt=None, **parameters)


def structure(atoms):
    return {
        "arrays": {name: atoms.arrays[name] for name in sorted(atoms.arrays)},
        "cell": atoms.cell.array,
        "pbc": atoms.pbc,
        "info": atoms.info,
        "constraints": [constraint.todict() for constraint in atoms.constraints],
    }


def stored(name):
    """What a file holds, as the calculator and ``ase.io.read`` give it."""
    calc, read = opened(name), ase.io.read(DATA / f"{name}.ces")
    atoms = calc.get_atoms()
    seen = {"atoms": structure(atoms), "read_atoms": structure(read)}
    seen |= {"parameters": calc.todict(skip_default=False), "finished": bool(calc.results)}
    if not calc.results:
        return seen
    return (
        seen
        | {"read": properties(read)}
        | summary(atoms)
        | samples(atoms)
        | {
            "energy_terms": calc.get_energy_terms(),
            "error_estimate": calc.get_error_estimate(),
            "discretization": calc.get_discretization(),
            "iterations": calc.get_number_of_iterations(),
        }
    )


def resumed(name):
    """An SCF that starts from a file: to finish it, or else for the next geometry."""
    atoms = opened(name, maxiter=200).get_atoms()
    if atoms.calc.results:
        atoms.positions[0, 2] += 0.02
    atoms.get_forces()
    return summary(atoms)
