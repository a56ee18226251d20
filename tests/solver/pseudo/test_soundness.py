"""Ghost states and damage are found in a file, and a sound file is left in peace."""

import io
import re
from dataclasses import replace

import numpy as np
import pseudo_files as files
import pytest
from ase import Atoms
from ase.build import molecule
from pseudo_files import SHARED, needs_shared, save

from ase_clusteres import ClusterES, ClusterESWarning
from ase_clusteres._input.flaws import doubt_about
from ase_clusteres._input.pseudopotentials import resolve
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.pseudo.atom import isolated_atom
from ase_clusteres.solver.pseudo.bundled import bundled_gth
from ase_clusteres.solver.pseudo.elements import NUMBERS
from ase_clusteres.solver.pseudo.gth import Gaussian
from ase_clusteres.solver.pseudo.model import Projector, PseudopotentialError, ReferenceLevel
from ase_clusteres.solver.pseudo.readers.cp2k import find_entries
from ase_clusteres.solver.pseudo.readers.detect import read_file
from ase_clusteres.solver.pseudo.readers.lines import Lines
from ase_clusteres.solver.pseudo.soundness import Ghost, WrongDensity, WrongLevel, find_flaw
from ase_clusteres.solver.pseudo.tabulated import Table

pytestmark = pytest.mark.filterwarnings("error")
TROUBLESOME = SHARED / "troublesome"
VWN = functional("VWN")
# Silicon's 3s and 3p in Ha, from NIST's atomic reference data, as in test_atom.py.
LEVELS = (-0.398139, -0.153293)


def flaw_of(unit=0.5, shift=0.0, extra=()):
    """Of GTH silicon with its density and levels, as a tabulated file would have them."""
    pseudo = bundled_gth(14, "pade")
    density = Table(0, 0.01, isolated_atom(pseudo, VWN).density_at(0.01 * np.arange(1500)))
    levels = tuple(ReferenceLevel(l, 2, (e + shift * l) / unit) for l, e in enumerate(LEVELS))
    projectors = (*pseudo.projectors, *extra)
    changed = replace(pseudo, xc="VWN", density=density, made_from=levels, projectors=projectors)
    return find_flaw.__wrapped__(changed, VWN)


def well(l, strength):
    return [Projector(Gaussian(l, 0.3, (1.0,)), strength)]


@pytest.mark.parametrize("unit", [0.5, 1.0, 1 / 27.2114], ids=["Ry", "Ha", "eV"])
def test_a_sound_potential_has_no_flaw(unit):
    assert flaw_of(unit) is None


def test_a_level_that_is_not_the_printed_one():
    flaw = flaw_of(shift=0.1)
    assert flaw == WrongLevel(1, pytest.approx(LEVELS[1], abs=3e-3), pytest.approx(LEVELS[1] + 0.1))


@pytest.mark.parametrize("l", range(4))
def test_a_deep_ghost_is_found_in_any_channel(l):
    flaw = flaw_of(extra=well(l, -1e4 * 10**l))
    assert isinstance(flaw, Ghost) and flaw.l == l


def test_a_shallow_ghost_shows_in_the_density():
    """The well is deepened until it binds a level that an atom of this valence could have."""
    flaws = (flaw_of(shift=9, extra=well(0, -strength)) for strength in range(100, 2000, 50))
    assert isinstance(next(filter(None, flaws)), WrongDensity)


def test_the_levels_that_a_file_prints_are_read(tmp_path):
    table = "nl pn l occ Rcut Rcut US E pseu\n3S 1 0 1.00 1.5 1.5 -0.9\n3P 2 1 3.00 1.5 1.5 -0.4\n"
    upf2 = files.upf2().replace('occupation="1"', 'occupation="1" pseudo_energy="-9D-1"')
    for text in (
        files.upf1().replace("Made up for tests", table),
        upf2.replace('occupation="3"', 'occupation="3" pseudo_energy=" -0.4"'),
    ):
        levels = read_file(save(tmp_path / "Si", text), 14).made_from
        assert levels == (ReferenceLevel(0, 1, -0.9), ReferenceLevel(1, 3, -0.4))


def test_the_calculator_refuses_a_ghost_and_logs_a_doubt(tmp_path):
    ghost = save(tmp_path / "ghost", "Si GTH-PADE\n2 2\n0.44 1 -7.3\n1\n0.3 1 -40.0\n")
    with pytest.raises(ValueError, match="ghost state: a spurious s level"):
        Atoms("Si", calculator=ClusterES(pseudopotentials=ghost)).get_potential_energy()

    # This file's density is made up, and is not that of its potential.
    path, log = save(tmp_path / "made-up", files.upf2()), io.StringIO()
    atoms = Atoms(
        "Si", calculator=ClusterES(xc="PBE", pseudopotentials=path, accuracy=0.3, txt=log)
    )
    with pytest.warns(ClusterESWarning, match="density that differs"):
        atoms.get_potential_energy()
    assert "density that differs" in log.getvalue()


def load(name, symbol, xc="PBE"):
    return resolve(TROUBLESOME / name, [symbol], xc)[symbol]


@needs_shared
def test_troublesome_files_that_are_refused_or_warned_of():
    for name, symbol, energy in [
        ("Ir_dojo_pbesol_ghost.upf", "Ir", -8494),
        ("Ar_sg15_ghost.psp8", "Ar", -19.9 * 27.2114),
    ]:
        with pytest.raises(PseudopotentialError, match="ghost state") as caught:
            load(name, symbol)
        # Those energies are self-consistent, with electrons in the ghost; these are not.
        assert float(re.search(r"at (\S+) eV", str(caught.value))[1]) == pytest.approx(energy, 0.05)
    with pytest.raises(PseudopotentialError, match="Ultrasoft"):
        load("O_US.van", "O")
    with pytest.warns(ClusterESWarning, match="but prints"):
        load("Pb_dojo_v0.5_corrupt.upf", "Pb")


@needs_shared
def test_troublesome_files_that_are_sound():
    assert load("Pb_dojo_v0.5.1_good.upf", "Pb").valence == 14
    assert load("Zn.tm.upf", "Zn", "LDA").occupations == (4, 6, 10)
    assert load("POTENTIAL_UZH_C", "C").name.endswith("GTH-PBE-q4")

    table = {"Si": TROUBLESOME / "Si.ccECP.upf"}
    atoms = molecule("SiH4", calculator=ClusterES(xc="PBE", pseudopotentials=table, txt=None))
    usual = molecule("SiH4", calculator=ClusterES(xc="PBE", txt=None))
    assert atoms.get_charges() == pytest.approx(usual.get_charges(), abs=0.02)
    radius = usual.calc.get_discretization()["radius"]
    assert atoms.calc.get_discretization()["radius"] == pytest.approx(radius, abs=0.5)


@needs_shared
@pytest.mark.slow
def test_no_published_file_gains_a_warning():
    count = 0
    for path in SHARED.rglob("*"):
        if path.parent.name == "cp2k":
            entries = find_entries(Lines(path.read_text(encoding="utf-8")))
            choices = [(entry.symbol, entry.names[0]) for entry in entries]
        elif path.is_file() and path.parent.name not in ("pseudo", "refuse", "troublesome"):
            choices = [(re.search("[A-Za-z]+", path.name)[0].capitalize(), None)]
        else:
            continue
        for symbol, name in choices:
            if symbol in NUMBERS:
                assert doubt_about(read_file(path, NUMBERS[symbol], name), "PBE") is None
                count += 1
    assert count > 1000


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(TROUBLESOME.glob("*")), ids=lambda path: path.name)
def test_troublesome_files_keep_their_outcome_however_they_are_saved(path, tmp_path):
    symbol = "C" if "UZH" in path.name else re.match("[A-Za-z]+", path.name)[0]

    def outcome(content):
        try:
            pseudo = read_file(save(tmp_path / "saved", content), NUMBERS[symbol], family="pbe")
            return doubt_about(pseudo, "PBE"), pseudo.occupations, pseudo.made_from, pseudo.xc
        except PseudopotentialError as error:
            return str(error)

    text = path.read_text(encoding="utf-8")
    forms = [text.upper(), text.lower(), text.replace("\n", "\r\n"), text.replace("\n", "\r")]
    forms += [text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")]
    assert [outcome(form) for form in forms] == [outcome(text)] * len(forms)
