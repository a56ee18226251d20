"""Densities, orbitals, potentials and multipoles at points, on grids and in cube files."""

from functools import cache

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.io.cube import read_cube
from ase.units import Bohr, Hartree
from scipy.sparse import eye_array
from scipy.special import erf, spherical_jn

from ase_clusteres import ClusterES
from ase_clusteres._errors import ClusterESWarning, InputError
from ase_clusteres._output.atomic import atomic_write
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, real_harmonics
from ase_clusteres.solver.discretization.expansion import Expansion
from ase_clusteres.solver.parallel.processes import ProcessGrid

COULOMB = Hartree * Bohr
PROPELLER = [[0, 0, 0]] + [
    [1.4 * np.cos(angle + twist), 1.4 * np.sin(angle + twist), z]
    for twist, z in [(0, 0.6), (0.8, -0.8)]
    for angle in np.arange(3) * 2 * np.pi / 3
]
CASES = {
    "Td": (molecule("SiH4"), {}),
    "cation": (molecule("SiH2_s1A1d"), {"charge": 1, "magmom": 1}),
    "NH3": (molecule("NH3"), {}),
    "CO": (molecule("CO"), {}),
    "C3": (Atoms("SiH6", PROPELLER), {}),
    "radical": (molecule("SiH3"), {"xc": "PBE"}),
    "atom": (Atoms("Si", magmoms=[2]), {}),
    "plain": (molecule("SiH4"), {"symmetry": False}),
    "Na2": (molecule("Na2"), {"pseudopotentials": "ec"}),
    "field": (molecule("Na2"), {"pseudopotentials": "ec", "field": (0.02, 0, 0.05)}),
    "bare": (Atoms("H", magmoms=[1]), {"pseudopotentials": "ae"}),
}


@cache
def solved(name):
    """The case, turned and moved away from the origin."""
    atoms, parameters = CASES[name][0].copy(), CASES[name][1]
    atoms.rotate(37, (1, 2, 3))
    atoms.translate((2.0, -1.0, 3.0))
    atoms.calc = ClusterES(accuracy=0.05, txt=None, **parameters)
    atoms.get_potential_energy()
    return atoms


def in_cell(name, cell, center=True):
    """A fresh copy of a solved case with a cell."""
    atoms = solved(name).copy()
    atoms.cell = cell
    if center:
        atoms.translate(atoms.cell.sum(axis=0) / 2 - atoms.positions.mean(axis=0))
    atoms.calc = ClusterES(**solved(name).calc.todict())
    atoms.get_potential_energy()
    return atoms


def mesh(calc, values, spacing):
    """The points [point, xyz] of a grid, and the volume of each."""
    origin, edges = calc.get_grid(spacing)
    fractions = np.indices(values.shape).reshape(3, -1).T / values.shape
    return origin + fractions @ edges, abs(np.linalg.det(edges)) / values.size


def solid_harmonics(lmax, points):
    l = degrees_and_orders(lmax)[0][:, None]
    return real_harmonics(lmax, points) * np.linalg.norm(points, axis=1) ** l


def test_expansion_sums_a_plane_wave():
    """cos(k·r) = 4π Σ Re(i^l) j_l(kr) Y_lm(k̂) Y_lm(r̂), and sin(k·r) likewise."""
    k, lmax = np.array([2.0, -3.0, 1.5]), 45
    l, size = degrees_and_orders(lmax)[0][:, None], np.linalg.norm(k)
    weights = 4 * np.pi * ((1j**l).real + (1j**l).imag) * real_harmonics(lmax, k[None])
    harmonics = eye_array(l.size, format="csr")
    expansion = Expansion(harmonics, lambda r: weights * spherical_jn(l, size * r), 5.0, size)
    on_axes = np.vstack([np.zeros(3), np.eye(3), -np.eye(3), [0, 0, 5], [1e50, 0, 0]])
    points = np.vstack([np.random.default_rng(1).uniform(-4, 4, (500, 3)), on_axes])
    expected = (np.cos(points @ k) + np.sin(points @ k)) * (np.linalg.norm(points, axis=1) < 5)
    assert expansion.at(points, ProcessGrid()) == pytest.approx(expected, abs=2e-8)


@pytest.mark.slow
def test_density_of_a_turned_ion_gives_its_count_dipole_and_multipoles():
    atoms = solved("cation")
    density = atoms.calc.get_pseudo_density(spacing=0.1)
    points, volume = mesh(atoms.calc, density, 0.1)
    electrons, valences = density.ravel() * volume, np.array([4, 1, 1])
    assert volume == pytest.approx(0.1**3)
    assert electrons.sum() == pytest.approx(5, abs=1e-4)
    dipole = valences @ atoms.positions - electrons @ points
    assert dipole == pytest.approx(atoms.get_dipole_moment(), abs=2e-4)
    moments = (
        solid_harmonics(3, atoms.positions) @ valences - solid_harmonics(3, points) @ electrons
    )
    assert atoms.calc.get_multipole_moments(3) == pytest.approx(moments, abs=3e-3)

    some = np.random.default_rng(0).choice(density.size, 2000)
    assert atoms.calc.get_density_at(points[some]) == pytest.approx(density.flat[some], abs=1e-12)
    sphere = atoms.calc.get_discretization()
    outside = np.linalg.norm(points - sphere["center"], axis=1) > sphere["radius"] + 1e-9
    assert density.min() >= 0
    assert outside.any()
    assert not density.flat[outside].any()


@pytest.mark.parametrize(
    ("name", "group"),
    [
        *[("cation", "C2v"), ("NH3", "C3v"), ("CO", "Cinfv"), ("C3", "C3")],
        *[("radical", "C3v"), ("atom", "Kh"), ("plain", "C1")],
    ],
)
def test_density_is_the_sum_over_orbitals(name, group):
    calc, spacing = solved(name).calc, 0.55
    assert calc.get_point_group() == group
    sums = [
        sum(
            occupation * calc.get_pseudo_wave_function(band, spin=spin, spacing=spacing) ** 2
            for band, occupation in enumerate(calc.get_occupation_numbers(spin=spin))
            if occupation > 1e-9
        )
        for spin in range(calc.get_number_of_spins())
    ]
    total = calc.get_pseudo_density(spacing=spacing)
    down = sums[1] if len(sums) == 2 else sums[0] / 2
    # The two partners of a complex pair are separate bands, alike as far as they are converged.
    tolerance = (1e-5 if group == "C3" else 1e-7) * total.max()
    assert abs(total - sum(sums)).max() < tolerance
    assert abs(calc.get_pseudo_density(1, spacing) - down).max() < tolerance


@pytest.mark.parametrize("name", ["Td", "C3"])
def test_orbitals_are_orthonormal(name):
    calc = solved(name).calc
    orbitals = np.array([calc.get_pseudo_wave_function(n, spacing=0.25).ravel() for n in range(5)])
    assert {"e", "t2"} & set(calc.get_irreps()[:5])
    assert orbitals @ orbitals.T * 0.25**3 == pytest.approx(np.eye(5), abs=1e-3)


def test_far_potential_is_that_of_the_multipoles():
    atoms = in_cell("cation", [60, 60, 60], center=False)
    with pytest.warns(ClusterESWarning, match="misses part of the molecule"):
        potential = atoms.calc.get_electrostatic_potential(spacing=6)
    points = mesh(atoms.calc, potential, 6)[0]
    r, l = np.linalg.norm(points, axis=1), degrees_and_orders(10)[0]
    far = r > 20
    series = real_harmonics(10, points[far]) / r[far] ** (l[:, None] + 1)
    moments = atoms.calc.get_multipole_moments(10)
    assert moments[0] == pytest.approx(1 / np.sqrt(4 * np.pi))
    assert moments[[3, 1, 2]] * np.sqrt(4 * np.pi / 3) == pytest.approx(atoms.get_dipole_moment())
    expected = COULOMB * 4 * np.pi * moments / (2 * l + 1) @ series
    assert expected.min() > 0
    assert potential.flat[far] == pytest.approx(expected, rel=2e-5)


def test_potential_across_the_wall_is_the_coulomb_sum():
    atoms = solved("cation")
    density = atoms.calc.get_pseudo_density(spacing=0.2)
    sources, volume = mesh(atoms.calc, density, 0.2)
    potential = atoms.calc.get_electrostatic_potential(spacing=1.7)
    points, sphere = mesh(atoms.calc, potential, 1.7)[0], atoms.calc.get_discretization()
    depth = sphere["radius"] - np.linalg.norm(points - sphere["center"], axis=1)
    chosen = np.flatnonzero(abs(depth) < 1)[::3]
    assert depth[chosen].min() < 0 < depth[chosen].max()
    for index in chosen:
        ions = [4, 1, 1] @ (1 / np.linalg.norm(atoms.positions - points[index], axis=1))
        r = np.linalg.norm(sources - points[index], axis=1) + 1e-9
        electrons = volume * density.ravel() @ (erf(r / 0.1) / r)
        assert potential.flat[index] == pytest.approx(COULOMB * (ions - electrons), abs=2e-3)


@pytest.mark.parametrize("name", ["Na2", "field"])
def test_effective_potential_gives_the_eigenvalue(name):
    """With a local pseudopotential, ε = ⟨T⟩ + ⟨V⟩."""
    calc = solved(name).calc
    orbital = calc.get_pseudo_wave_function(0, spacing=0.3)
    potential = np.sum(orbital**2 * calc.get_effective_potential(spacing=0.3)) * 0.3**3
    kinetic = calc.get_energy_terms()["kinetic"] / 2
    assert kinetic + potential == pytest.approx(calc.get_eigenvalues()[0], abs=0.01)


def test_effective_potential_binds_the_majority_spin_more():
    calc = solved("atom").calc
    up, down = (calc.get_effective_potential(spin, 0.5) for spin in (0, 1))
    assert np.sum((up - down) * calc.get_pseudo_density(spacing=0.5)) < 0


def test_potential_is_finite_at_a_bare_nucleus():
    atoms = in_cell("bare", [8, 8, 8])
    potential = atoms.calc.get_electrostatic_potential(spacing=1)
    assert np.isfinite(potential).all()
    assert potential.max() == potential[4, 4, 4]
    assert potential[4, 4, 4] > 100
    # The exact atom has (1 + 1/r) exp(-2r); LDA's is a little more diffuse.
    exact = Hartree * (1 + Bohr) * np.exp(-2 / Bohr)
    assert exact < potential[5, 4, 4] < 1.3 * exact


def test_grid_spans_a_skewed_cell():
    cell = np.array([[11, 0, 0], [4, 11, 0], [-3, 2, 12]])
    atoms = in_cell("cation", cell)
    origin, edges = atoms.calc.get_grid()
    assert not origin.any()
    assert edges == pytest.approx(cell)
    up, down = (atoms.calc.get_pseudo_density(spin) for spin in (0, 1))
    points, volume = mesh(atoms.calc, up, 0.2)
    assert up.shape == (55, 59, 63)
    assert [up.sum() * volume, down.sum() * volume] == pytest.approx([3, 2], abs=1e-3)
    dipole = [4, 1, 1] @ atoms.positions - volume * (up + down).ravel() @ points
    assert dipole == pytest.approx(atoms.get_dipole_moment(), abs=5e-3)
    atoms.cell = 2 * cell
    assert atoms.calc.get_grid()[1] == pytest.approx(2 * cell)


def cube_of(calc, folder, *arguments, **keywords):
    calc.write_cube(folder / "a.cube", *arguments, **keywords)
    with (folder / "a.cube").open() as file:
        cube = read_cube(file)
    return cube, cube["atoms"].get_volume() / Bohr**3 / cube["data"].size


def test_cube_integrates_to_the_electrons(tmp_path):
    atoms = solved("NH3")
    cube, volume = cube_of(atoms.calc, tmp_path)
    assert cube["data"].sum() * volume == pytest.approx(8, rel=1e-3)
    assert cube["atoms"].positions == pytest.approx(atoms.positions, abs=1e-5)
    assert list(cube["atoms"].symbols) == list(atoms.symbols)
    peak = np.unravel_index(cube["data"].argmax(), cube["data"].shape)
    there = atoms.calc.get_density_at([cube["origin"] + peak @ cube["spacing"]])
    assert cube["data"].max() == pytest.approx(there[0] * Bohr**3, rel=1e-3)


def test_cubes_hold_atomic_units(tmp_path):
    calc, h = solved("cation").calc, 0.6
    spin = calc.get_pseudo_density(0, h) - calc.get_pseudo_density(1, h)
    orbital = calc.get_pseudo_wave_function(1, spin=1, spacing=h)
    for quantity, keywords, expected in [
        ("spin_density", {}, spin * Bohr**3),
        ("wave_function", {"band": 1, "spin": 1}, orbital * Bohr**1.5),
        ("effective_potential", {"spin": 1}, calc.get_effective_potential(1, h) / Hartree),
        ("electrostatic_potential", {}, calc.get_electrostatic_potential(h) / Hartree),
    ]:
        cube, _ = cube_of(calc, tmp_path, quantity, spacing=h, **keywords)
        assert np.allclose(cube["data"], expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("method", "keywords", "cause"),
    [
        *[("get_grid", {"spacing": h}, "spacing") for h in (0, -1, np.nan, np.inf, "fine")],
        ("get_pseudo_density", {"spacing": 0}, "spacing"),
        ("get_pseudo_density", {"spin": 2}, "spin"),
        *[("get_pseudo_wave_function", {"band": n}, "band") for n in (-1, 99, 0.5, None)],
        ("get_pseudo_wave_function", {"band": 0, "kpt": 1}, "kpt"),
        ("get_effective_potential", {"spin": 1}, "spin"),
        ("get_density_at", {"points": [0, 0, 0]}, "shape"),
        ("get_density_at", {"points": [[0, 0, 0], [1]]}, "real numbers"),
        ("get_density_at", {"points": [[0, 0, 1j]]}, "real numbers"),
        ("get_density_at", {"points": [[0, 0, np.nan]]}, "finite"),
        *[("get_multipole_moments", {"lmax": l}, "lmax") for l in (-1, 1.5, 1000)],
        ("write_cube", {"path": "a.cube", "quantity": "charge"}, "quantity"),
        ("write_cube", {"path": "a.cube", "quantity": "wave_function"}, "band"),
        ("write_cube", {"path": "a.cube", "band": 0}, "band"),
    ],
)
def test_bad_arguments(method, keywords, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        getattr(solved("Na2").calc, method)(**keywords)
    assert not list(tmp_path.iterdir())


def test_edge_cases(tmp_path):
    calc = solved("Na2").calc
    assert calc.get_density_at(np.empty((0, 3))).shape == (0,)
    assert calc.get_multipole_moments(0) == pytest.approx([0])
    with pytest.raises(MemoryError, match="Raise spacing"):
        calc.get_pseudo_density(spacing=1e-4)
    with pytest.raises(FileNotFoundError, match="no folder"):
        calc.write_cube(tmp_path / "missing" / "a.cube")
    with pytest.raises(IsADirectoryError):
        calc.write_cube(tmp_path)


def test_atomic_write_leaves_the_old_file_or_the_new(tmp_path):
    path, plain = tmp_path / "a.txt", tmp_path / "plain"
    with atomic_write(path) as temporary:
        temporary.write_text("old")
        assert not path.exists()
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
    plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
