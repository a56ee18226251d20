"""Löwdin's weights, the density of states that is made of them, and the bands' names."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.dft import DOS
from matplotlib.figure import Figure
from pytest import approx

from ase_clusteres import ClusterES, InputError, plot


def solved(atoms, **keywords):
    atoms.calc = ClusterES(txt=None, **{"accuracy": 0.03} | keywords)
    atoms.get_potential_energy()
    return atoms.calc


@pytest.fixture(scope="module")
def silyl():
    """SiH3, a doublet with degenerate levels."""
    return solved(molecule("SiH3"), multiplicity=2)


def test_an_atom_is_made_of_its_own_orbitals():
    character = solved(Atoms("Zn"), accuracy=0.1).get_orbital_character()
    assert character[:6, 0] == approx(np.eye(4)[[2, 2, 2, 2, 2, 0]], abs=2e-3)


@pytest.mark.slow
def test_the_weights_of_a_bond_follow_from_the_overlaps_on_a_grid():
    """In LiH the two atoms differ, so the inverse root of S matters."""
    atoms, potentials = molecule("LiH"), {"Li": "gth-q1"}
    calc = solved(atoms, pseudopotentials=potentials)
    box = {"cell": [17, 17, 17], "pbc": False}

    def sampled(part, bands):
        part = Atoms(part.numbers, part.positions + 8.5, **box)
        own = solved(part, pseudopotentials=potentials, spinpol=False, nbands=bands, vacuum=8)
        return [own.get_pseudo_wave_function(band, spacing=0.25).ravel() for band in range(bands)]

    rows = np.array([*sampled(atoms[:1], 4), *sampled(atoms[1:], 1)]) * 0.25**1.5
    squares, directions = np.linalg.eigh(rows @ rows.T)
    overlaps = rows @ sampled(atoms, 1)[0] * 0.25**1.5
    weights = (directions / np.sqrt(squares) @ directions.T @ overlaps) ** 2
    expected = [[weights[0], weights[1:4].sum(), 0, 0], [weights[4], 0, 0, 0]]
    assert calc.get_orbital_character()[0] == approx(np.array(expected), abs=5e-3)


def test_symmetry_frame_and_files_do_not_change_the_weights(silyl, tmp_path):
    turned = molecule("SiH3")
    turned.euler_rotate(20, 50, 70)
    plain = solved(turned, multiplicity=2, symmetry=False)
    silyl.write(tmp_path / "a.ces")
    for spin in 0, 1:
        character, other = silyl.get_orbital_character(spin), plain.get_orbital_character(spin)
        assert character.shape == (silyl.get_number_of_bands(), 4, 4)
        assert silyl.get_irreps(spin)[:4] == ["a1", "e", "e", "a1"]
        other[1:3] = other[1:3].mean(axis=0)
        assert character[:4] == approx(other[:4], abs=2e-3)
        totals = character.sum(axis=(1, 2))
        assert (totals[:3] > 0.95).all() and (totals < 1 + 1e-6).all()
        assert character[1:3, 0, 0] == approx(0, abs=1e-12)
        stored = ClusterES(restart=tmp_path / "a.ces").get_orbital_character(spin)
        assert stored == approx(character, abs=1e-6)
    with pytest.raises(InputError, match="spin must be"):
        silyl.get_orbital_character(2)


def test_the_density_of_states_is_ases_and_its_parts_hold_their_weights(silyl):
    ax = plot.dos(silyl, width=0.3, ax=Figure().add_subplot())
    curves = {line.get_label(): line.get_data() for line in ax.lines}
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["total", "Si s", "Si p", "H s", "Fermi level"]
    theirs = DOS(silyl, width=0.3, npts=4001)
    for spin, (prefix, sign) in enumerate([("", 1), ("_", -1)]):
        energies, total = curves[f"{prefix}total"]
        shifted = theirs.get_energies() + silyl.get_fermi_level()
        assert sign * total == approx(np.interp(energies, shifted, theirs.get_dos(spin)), abs=2e-3)
        hydrogen = np.trapezoid(sign * curves[f"{prefix}H s"][1], energies)
        assert hydrogen == approx(silyl.get_orbital_character(spin)[:, 1:, 0].sum(), abs=1e-4)
    with pytest.raises(InputError, match="width"):
        plot.dos(silyl, width=0)


@pytest.mark.parametrize(
    ("name", "spin", "index"),
    [("homo", 0, 3), ("HOMO - 3", 0, 0), ("lumo", 0, 4), ("homo", 1, 2), ("lumo+1", 1, 4)],
)
def test_bands_by_name(silyl, name, spin, index):
    named, counted = (silyl.get_pseudo_wave_function(b, 0, spin, 1.0) for b in (name, index))
    assert np.array_equal(named, counted)


@pytest.mark.parametrize(("name", "message"), [("homo-4", "only 4"), ("lumo+40", "nbands to 45")])
def test_a_name_beyond_the_bands_is_refused(silyl, name, message):
    with pytest.raises(InputError, match=message):
        silyl.get_pseudo_wave_function(name)
