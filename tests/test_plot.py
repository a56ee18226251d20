"""Slices and level diagrams."""

from itertools import pairwise

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.cluster import Octahedron
from matplotlib import pyplot
from matplotlib.figure import Figure

from ase_clusteres import ClusterES, plot
from ase_clusteres._errors import InputError


def solve(atoms, **parameters):
    atoms.calc = ClusterES(accuracy=0.05, txt=None, **parameters)
    atoms.get_potential_energy()
    return atoms.calc


@pytest.fixture(scope="module")
def silylene():
    atoms = molecule("SiH2_s1A1d")
    atoms.rotate(40, (1, 2, 3))
    atoms.translate((3, 1, 2))
    return solve(atoms)


@pytest.fixture
def ax():
    return Figure(figsize=(4, 5.6)).subplots()


def texts(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.texts]


def test_default_plane_holds_the_molecule(silylene, ax):
    assert plot.density_slice(silylene, ax=ax) is ax
    assert texts(ax) == ["Si", "H", "H"]
    marks = np.array([text.xy for text in ax.texts])
    drawn = np.linalg.norm(marks[:, None] - marks, axis=2)
    assert drawn == pytest.approx(silylene.atoms.get_all_distances())
    # The valence density peaks beside the protons.
    filled = ax.collections[0]
    top = next(path for path in filled.get_paths()[::-1] if len(path))
    assert np.linalg.norm(top.vertices[:, None] - marks[1:], axis=2).min(axis=1).max() < 0.3


def test_an_orbital_is_not_drawn_in_its_nodal_plane(silylene, ax):
    band = silylene.get_irreps().index("b1")
    plot.density_slice(silylene, "wave_function", band=band, ax=ax)
    peak = abs(silylene.get_pseudo_wave_function(band, spacing=0.3)).max()
    assert ax.collections[0].zmax == pytest.approx(peak, rel=0.1)
    assert texts(ax) == ["Si"]


@pytest.mark.parametrize("positions", [[[1, 2, 3]], [[0, 0, 0], [1, 2, 2]]])
def test_atoms_on_a_line_lie_in_the_plane(positions, ax):
    atoms = Atoms(["Na"] * len(positions), positions)
    calc = solve(atoms, pseudopotentials="ec", magmom=len(atoms))
    plot.density_slice(calc, "spin_density", ax=ax)
    assert texts(ax) == list(atoms.symbols)


def test_a_named_plane_has_the_users_coordinates(ax):
    calc = solve(Atoms("Na2", [[1, 2, 3], [1, 2, 6]]), pseudopotentials="ec")
    plot.density_slice(calc, plane="xz", ax=ax)
    assert np.array([text.xy for text in ax.texts]) == pytest.approx(np.array([[1, 3], [1, 6]]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x$ (Å)", "$z$ (Å)")


def test_levels_show_both_spins_with_their_electrons(ax):
    calc = solve(molecule("Si2"))
    assert plot.levels(calc, ax=ax) is ax
    dashes = [segment[0, 1] for lines in ax.collections for segment in lines.get_segments()]
    assert dashes == pytest.approx(np.r_[calc.get_eigenvalues(), calc.get_eigenvalues(spin=1)])
    labels = texts(ax)
    assert labels[0] == r"$\mathrm{\sigma}_{\mathrm{g}}^{+}$ (1)"
    electrons = sum(float(label.split("(")[1][:-1]) for label in labels if "(" in label)
    assert electrons == pytest.approx(8, abs=0.03)


def test_crowded_labels_do_not_overlap(ax):
    calc = solve(Octahedron("Na", 4, latticeconstant=5.0), pseudopotentials="ec", smearing=0.05)
    plot.levels(calc, ax=ax)
    assert len(texts(ax)) > 10
    for lower, upper in pairwise(text.get_window_extent() for text in ax.texts):
        assert lower.y1 <= upper.y0


def test_a_window_and_a_figure_of_its_own(silylene):
    pyplot.switch_backend("agg")
    homo, lumo = silylene.get_homo_lumo()
    ax = plot.levels(silylene, window=(homo - 0.1, lumo + 0.1))
    assert texts(ax) == [r"$\mathrm{a}_{\mathrm{1}}$ (2)", r"$\mathrm{b}_{\mathrm{1}}$"]
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("function", "keywords", "cause"),
    [
        (plot.density_slice, {"quantity": "charge"}, "quantity"),
        (plot.density_slice, {"quantity": "wave_function"}, "band"),
        (plot.density_slice, {"plane": "ab"}, "plane"),
        (plot.density_slice, {"plane": (0, 1, 3)}, "plane"),
        (plot.density_slice, {"plane": (0, 1, 1)}, "line"),
        (plot.levels, {"window": 3}, "window"),
        (plot.levels, {"window": (50, 60)}, "No level"),
    ],
)
def test_bad_arguments_open_no_figure(silylene, function, keywords, cause):
    before = pyplot.get_fignums()
    with pytest.raises(InputError, match=cause):
        function(silylene, **keywords)
    assert pyplot.get_fignums() == before
