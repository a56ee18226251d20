"""A restart file that is cut or altered gives a result or our own error, and nothing else."""

import copy
import json
import random
import warnings
import zipfile
from pathlib import Path

import ase.io
import pytest
from ase.calculators.calculator import ReadError

from ase_clusteres import ClusterES

DATA = Path(__file__).parents[1] / "release1" / "data"
JUNK = [None, True, -1, 0, 3, 1999, 0.5, 1e4, 10**12, 1e300, float("nan"), "", "x", [], [1], {}]


def places(tree, path=()):
    """The path of keys to every value in a header."""
    if isinstance(tree, dict | list):
        for key in tree if isinstance(tree, dict) else range(len(tree)):
            yield (*path, key)
            yield from places(tree[key], (*path, key))


def with_value(source, target, place, value):
    """A valid archive whose header has ``value`` in one place, or for ``...``, nothing."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        header = parent = json.loads(old.read("header.json"))
        for key in place[:-1]:
            parent = parent[key]
        if value is ...:
            del parent[place[-1]]
        else:
            parent[place[-1]] = value
        for entry in old.infolist():
            data = json.dumps(header) if entry.filename == "header.json" else old.read(entry)
            new.writestr(copy.copy(entry), data)


def use(path):
    """Whether the file opened. If it did, what it stores can be asked for."""
    warnings.simplefilter("ignore")
    try:
        ase.io.read(path, format="ces")
        calc = ClusterES(restart=path, txt=None)
    except ReadError:
        return False
    if calc.results:
        calc.get_atoms().get_forces()
        calc.get_eigenvalues(), calc.get_occupation_numbers(), calc.get_fermi_level()
        calc.get_energy_terms(), calc.get_error_estimate(), calc.get_discretization()
        calc.get_number_of_iterations(), calc.get_number_of_electrons(), calc.get_homo_lumo()
    return True


@pytest.mark.parametrize("trials", [25, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["polarized", "from-file"])
def test_a_header_with_a_wrong_value(tmp_path, name, trials):
    source, rng, outcomes = DATA / f"{name}.ces", random.Random(name), set()
    with zipfile.ZipFile(source) as archive:
        every = list(places(json.loads(archive.read("header.json"))))
    # Most places describe arrays, and all those are checked alike.
    choices = [place for place in every if not {"npy", "dtype", "shape"} & set(place)] + every[::20]
    for _ in range(trials):
        place, value = rng.choice(choices), rng.choice([..., *JUNK])
        with_value(source, tmp_path / "a.ces", place, value)
        try:
            outcomes.add(use(tmp_path / "a.ces"))
        except Exception as error:
            error.add_note(f"with {value!r} at {place}")
            raise
    assert outcomes == {True, False}


def test_bytes_that_are_cut_or_changed(tmp_path):
    data, rng, path = (DATA / "symmetric.ces").read_bytes(), random.Random(1), tmp_path / "a.ces"
    energy = ase.io.read(DATA / "symmetric.ces").get_potential_energy()
    for _ in range(20):
        path.write_bytes(data[: rng.randrange(1, len(data))])
        assert not use(path)
        # The table of contents is at the end, and has no checksum.
        changed = bytearray(data)
        changed[-rng.randrange(1, rng.choice([3000, len(data)]))] = rng.randrange(256)
        path.write_bytes(changed)
        if use(path):
            assert ase.io.read(path).get_potential_energy() == energy
