"""A program written against release 2, which uses every public name that it added to release 1.

Each function returns what it saw, by name. ``tests/record.py`` runs them with release 2, and the
tests with the present code. Never edit this file to follow a change of the package: users cannot
edit their programs either. The functions expect an empty working directory.
"""

import warnings
from contextlib import suppress

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import CalculationFailed, SCFError
from matplotlib import pyplot
from release1 import program as first
from release1.program import (
    BASIS,
    SPACING,
    boxed,
    dimer,
    hydrogen,
    middle,
    properties,
    sodium,
    solved,
)

from ase_clusteres import ClusterES, ClusterESWarning, InputError, plot, response

from . import commands
from .common import DATA, SOFT, charge_and_spin, cube, disodium, peak, summary

# Calculations ------------------------------------------------------------------------------------

LIBXC = ("BP86", "LDA_X+LDA_C_CHACHIYO", "HSE06", "cam-b3lyp")
DISPERSION = {"d3bj": "dftd3", "d3zero": "dftd3", "D4": "dftd4"}


def phosphorus():
    """Its potential has a model core, which hydrogen's has not."""
    return Atoms("P", magmoms=[3])


RUNS = {
    **{xc: (hydrogen, {"xc": xc}) for xc in ("r2SCAN", "PBE0", "b3lyp", "HF")},
    **{f"{xc} with a core": (phosphorus, {"xc": xc}) for xc in ("r2SCAN", "PBE0")},
    **{f"libxc {xc}": (hydrogen, {"xc": xc}) for xc in LIBXC},
    "libxc PW91 with a core": (phosphorus, {"xc": "PW91"}),
    "libxc TPSS with a core": (lambda: Atoms("Ar"), {"xc": "TPSS"}),
    **{model: (sodium, SOFT | {"dispersion": model, "charge": 1}) for model in DISPERSION},
    "PBE0 with gth": (lambda: Atoms("He"), {"xc": "PBE0", "pseudopotentials": "gth"}),
    "oncv": (lambda: molecule("H2O"), {"xc": "PBE", "pseudopotentials": "oncv"}),
    "oncv-q11": (lambda: Atoms("Au"), {"pseudopotentials": "ONCV-q11", "magmom": 1}),
    "oncv by element": (
        lambda: dimer("NaH", 1.9),
        {"xc": "PBEsol", "pseudopotentials": {"Na": "oncv-q1", "default": "oncv"}},
    ),
    "multiplicity": (disodium, SOFT | {"multiplicity": 3}),
    "mult": (disodium, SOFT | {"mult": 2, "charge": 1}),
    "singlet": (lambda: disodium(magmoms=[1, 1]), SOFT | {"multiplicity": 1}),
    "broken symmetry": (
        lambda: dimer("Na2", 5.5, magmoms=[1, -1]),
        SOFT | {"multiplicity": 1, "spinpol": True},
    ),
    "whole occupations": (
        lambda: Atoms("Cl"),
        {"xc": "PBE", "pseudopotentials": "oncv", "mult": 2},
    ),
    "equal shares": (
        lambda: Atoms("Cl"),
        {"xc": "PBE", "pseudopotentials": "oncv", "mult": 2, "open_shell": "shared"},
    ),
    "cut in m": (hydrogen, BASIS | {"mmax": 1, "axis": [0, 0, 1], "subspace": "lapack"}),
}
NEEDS = {name: "pyscf" for name in RUNS if name.startswith("libxc")} | DISPERSION
"""The runs that need an extra, and a module of that extra."""


def run(name):
    build, parameters = RUNS[name]
    atoms = solved(build(), **parameters)
    basis, terms = atoms.calc.get_discretization(), atoms.calc.get_energy_terms()
    return summary(atoms) | {
        "given_basis": {key: basis[key] for key in sorted(basis.keys() & parameters)},
        "table": atoms.calc.parameters["pseudopotentials"],
        "energy_terms": {
            key: terms[key] for key in terms.keys() & {"exact_exchange", "dispersion"}
        },
    }


def settings():
    """The defaults, and what other spellings and a change of ``xc`` lead to."""
    calc = ClusterES(xc="pbe0", mult=3, dispersion="D3(BJ)", subspace="ScaLAPACK")
    seen = {"defaults": dict(ClusterES().parameters), "spelled": calc.todict()}
    calc.set(xc="PBE", open_shell="Lowest")
    seen["implied"] = [calc.parameters["pseudopotentials"], calc.parameters["open_shell"]]
    calc.set(xc="r2scan", pseudopotentials="gth")
    seen["given"] = calc.parameters["pseudopotentials"]
    calc.set(pseudopotentials=None)
    return seen | {"unset": calc.parameters["pseudopotentials"]}


def info():
    """The charge and spin in ``atoms.info``, and what takes their place."""
    ion = {"charge": 1, "multiplicity": 2}
    cases = {
        "multiplicity": ({"info": ion}, {}),
        "spin_multiplicity": ({"info": {"Spin_Multiplicity": 3}}, {}),
        "mult": ({"info": {"CHARGE": 1, "mult": 2}}, {}),
        "spin as 2S + 1": ({"info": {"spin": 3}}, {}),
        "spin as 2S": ({"info": {"spin": 2}}, {}),
        "keywords win": ({"info": ion}, {"charge": 0, "spinpol": False}),
        "arrays win": ({"info": {"charge": -1}, "charges": [0.5, 0.5]}, {"magmom": 1}),
    }
    seen = {}
    for name, (arrays, parameters) in cases.items():
        atoms = solved(disodium(**arrays), pseudopotentials="ec", **parameters)
        seen[name] = charge_and_spin(atoms) | {"energy": atoms.get_potential_energy()}
    atoms = solved(disodium(), pseudopotentials="ec")
    atoms.info.update(ion)
    return seen | {"changes": atoms.calc.check_state(atoms), "changed": properties(atoms)}


def failures():
    """The classes by which errors and warnings can be caught."""
    attempts = {
        "unknown parameter": lambda: ClusterES(ecutt=300),
        "another code's keyword": lambda: ClusterES(basis="def2-SVP"),
        "two moments": lambda: ClusterES(multiplicity=3, magmom=1),
        "two multiplicities": lambda: ClusterES(multiplicity=3, mult=1),
        "no direction": lambda: ClusterES(axis=[0, 0, 0]),
        "no such band": lambda: opened("hybrid").get_pseudo_wave_function("homo-9"),
        "no calculator": lambda: response.excitations(hydrogen()),
    }
    seen = {"warning_classes": {c.__name__: True for c in ClusterESWarning.__mro__}}
    for name, attempt in attempts.items():
        try:
            attempt()
        except InputError as error:
            seen[name] = {c.__name__: True for c in type(error).__mro__}
    doubtful = {
        "odd electrons": (Atoms("Na"), {}),
        "wrong multiplicity": (disodium(), {"multiplicity": 2}),
        "unreadable info": (disodium(info={"charge": "none"}), {}),
    }
    for name, (atoms, parameters) in doubtful.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solved(atoms, pseudopotentials="ec", **parameters)
        seen[name] = any(issubclass(w.category, ClusterESWarning) for w in caught)
    return seen


def band_names():
    """None of these bands is degenerate, so none depends on a choice of partners."""
    calc, seen = opened("open-shell"), {}
    for spin, band in (1, "homo"), (0, "homo-2"), (0, "lumo"), (0, "lumo+1"):
        orbital = calc.get_pseudo_wave_function(band=band, spin=spin, spacing=SPACING)
        seen[f"{band} of spin {spin}"] = {"cube": middle(abs(orbital))}
    calc.write_cube("a.cube", "wave_function", band="lumo", spin=0, spacing=SPACING)
    return seen | {"written": cube("a.cube", signed=False)}


def plots():
    calc, (left, right) = opened("open-shell"), pyplot.subplots(1, 2)[1]
    seen = {
        "slice_on_ax": plot.density_slice(calc, "wave_function", band="homo", ax=left) is left,
        "dos_on_ax": plot.dos(calc=calc, width=0.3, ax=right) is right,
    }
    for name, ax in {"polarized": right, "paired": plot.dos(opened("hybrid"))}.items():
        curves = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
        energies, total = curves["total"].get_data()
        seen[name] = {
            "curves": dict.fromkeys(curves, True),
            "dos": {"states": np.trapezoid(total, energies), "highest": total.max()},
        }
    pyplot.close("all")
    return seen


# Linear response ---------------------------------------------------------------------------------


def states(found):
    """The direction of a degenerate state's dipole is arbitrary, so only its length is kept."""
    return {
        "class": isinstance(found, response.Excitations),
        "excitations": found.energies,
        "strengths": found.strengths,
        "transition_dipoles": np.linalg.norm(found.transition_dipoles, axis=1),
        "irreps": found.irreps,
        "bound": found.bound,
        "threshold": found.threshold,
    }


def polarizabilities():
    atoms = disodium(calculator=ClusterES(txt=None, **SOFT))
    tensors = [atoms.calc.get_polarizability(), atoms.calc.get_polarizability(energy=1.0)]
    return {"polarizability": tensors, "energy": atoms.get_potential_energy()}


def excitations():
    atoms, ax = solved(disodium(), **SOFT), pyplot.subplots()[1]
    singlets = response.excitations(atoms=atoms, count=1)
    seen = {
        "singlets": states(singlets),
        "triplets": states(response.excitations(atoms, 3, triplet=True)),
        "with_spin": states(response.excitations(solved(Atoms("Na"), mult=2, **SOFT), count=3)),
        "drawn": [singlets.plot(ax=ax) is ax, singlets.plot() is ax],
    }
    pyplot.close("all")
    return seen


def instability():
    """With paired spins, a stretched bond has an imaginary triplet."""
    try:
        response.excitations(solved(dimer("Na2", 6.0), pseudopotentials="ec"), 1, triplet=True)
    except CalculationFailed:
        return {"failed": True}
    return {"failed": False}


def hybrid_excitations():
    return states(response.excitations(solved(Atoms("Mg"), xc="PBE0", pseudopotentials="ec"), 3))


def absorption():
    atoms, ax = solved(disodium(), **SOFT), pyplot.subplots()[1]
    found = response.absorption(atoms=atoms, emax=2.4, width=0.08)
    seen = {
        "class": isinstance(found, response.Absorption),
        "threshold": found.threshold,
        "drawn": [found.plot(ax=ax) is ax, found.plot() is ax],
    }
    pyplot.close("all")
    return seen | peak(found.energies, found.strength)


TASKS = {
    task.__name__: task
    for task in (
        *(settings, info, failures, band_names, plots),
        *(polarizabilities, excitations, instability, hybrid_excitations, absorption),
        *(commands.info_command, commands.run_command, commands.picture_commands),
        *(commands.spectrum_command, commands.pseudo_command, commands.structure_files),
    )
}

# Files -------------------------------------------------------------------------------------------


def kite():
    """Its long diagonal lies along z."""
    return Atoms("Na4", [[0, 0, -3.0], [1.5, 0, 0], [-1.5, 0, 0], [0, 0, 3.2]])


FILES = {
    "cut-in-m": (kite, {"pseudopotentials": "ec", "mmax": 2, "axis": [0, 0, 1]}),
    "hybrid": (lambda: dimer("AlH", 1.65), {"xc": "PBE0"}),
    "meta-gga": (lambda: dimer("AlH", 1.65), {"xc": "r2SCAN"}),
    "open-shell": (
        lambda: Atoms("Si", info={"multiplicity": 3}),
        {"xc": "PBE", "pseudopotentials": "oncv"},
    ),
    "halfway": (
        lambda: disodium(info={"charge": 1, "spin": 1}),
        SOFT | {"xc": "PBE0", "maxiter": 3},
    ),
    # Later releases compute this differently, but must open it as it was computed.
    "paired-shell": (lambda: Atoms("Si"), {"xc": "PBE0"}),
}
RESUMED = [name for name in FILES if name != "paired-shell"]
"""Release 2 had the exact exchange wrong where paired spins share a degenerate level."""


def write_file(name):
    """Only release 2 runs this."""
    build, parameters = FILES[name]
    with suppress(SCFError):
        solved(boxed(build()), accuracy=0.03, checkpoint=DATA / f"{name}.ces", **parameters)


def opened(name, **parameters):
    return ClusterES(restart=DATA / f"{name}.ces", txt=None, **parameters)


def stored(name):
    """What a file holds, with the results that release 2 added."""
    # Release 1's function takes an absolute path in place of the name of one of its own files.
    calc, seen = opened(name), first.stored(DATA / name)
    if calc.results:
        spins = range(calc.get_number_of_spins())
        seen["orbital_character"] = [calc.get_orbital_character(spin=spin) for spin in spins]
    return seen


def resumed(name):
    """An SCF that starts from a file: to finish it, or else for the next geometry."""
    atoms = opened(name, maxiter=200).get_atoms()
    if atoms.calc.results:
        atoms.positions[0, 2] += 0.02
    atoms.get_forces()
    return summary(atoms)
