"""``ase run clusteres`` and the ``clusteres`` command."""

import gzip
import re
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import molecule
from ase.cli.main import main as ase_main
from ase.cli.run import str2dict
from ase.io.cube import read_cube_data

from ase_clusteres._cli.inputs import parse_parameters
from ase_clusteres._cli.main import main
from ase_clusteres._input.structures.read import read_structure
from ase_clusteres.solver import ground_state

VERSION_1 = str(Path(__file__).parents[1] / "data" / "silane-version-1.ces")
SODIUM = "2\nsodium, in Å\nNa 0.0 0.0 0.0\nNa 0.0 0.0 3.0\n"
SOFT = "pseudopotentials=ec,accuracy=0.05"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("Na2.xyz").write_text(SODIUM, encoding="utf-8")


def test_importing_ase_reading_a_file_and_info_stay_light():
    script = f"""
import sys, ase.io
ours = lambda: sorted(name for name in sys.modules if name.startswith("ase_clusteres"))
assert ours() == ["ase_clusteres", "ase_clusteres._restart", "ase_clusteres._restart.ase_format"]
ase.io.read({VERSION_1!r}).get_forces()
from ase_clusteres._cli.main import main
assert main(["info"]) == 0
assert not {{"ase_clusteres.solver", "mpi4py", "shtns"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert all(word in done.stdout for word in (np.__version__, "gemm", "MPI"))


def test_ase_run_relaxes():
    options = ["-f", "0.01", "-p", f"{SOFT},checkpoint=Na2.ces", "-o", "out.xyz"]
    ase.io.write("Na2.xyz", ase.Atoms("Na2", [[0, 0, 0], [0, 0, 2.8]]))
    ase_main(args=["run", "clusteres", "Na2.xyz", *options])
    steps, final = ase.io.read("Na2.traj", ":"), ase.io.read("out.xyz")
    assert steps[-1].get_potential_energy() < steps[0].get_potential_energy()
    assert abs(final.get_forces()).max() < 0.01
    assert ase.io.read("Na2.ces").get_potential_energy() == pytest.approx(
        final.get_potential_energy()
    )


def test_plan_runs_no_scf(capsys, monkeypatch):
    monkeypatch.delattr(ground_state, "_solve")
    assert main(["plan", "Na2.xyz", "-p", f"{SOFT},lmax=9"]) == 0
    assert re.search(r"Dinfh.*lmax +9 .*memory", capsys.readouterr().out, re.DOTALL)


@pytest.mark.parametrize("terminal", [False, True])
def test_scan(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    kind = ["--scale", "-o", "curve.svg"] if terminal else ["--bond", "0", "1"]
    assert main(["scan", "Na2.xyz", *kind, "-n", "4", "-p", SOFT]) == 0
    out, err = capsys.readouterr()
    length = float(re.search(r"minimum +(\S+)", out)[1]) * (3 if terminal else 1)
    assert length == pytest.approx(5.71 * ase.units.Bohr, abs=0.1)  # The paper's.
    assert len(out.splitlines()) == 9 and "\r" not in out
    assert "4/4" in err if terminal else not err
    assert Path("curve.svg").exists() == terminal


@pytest.mark.parametrize(
    "more",
    [
        ["levels"],
        ["dos", "--width", "0.3", "--window", "-15", "0"],
        ["wave_function", "--band", "HOMO-1", "--plane", "0,1,2"],
    ],
)
def test_plot(more):
    assert main(["plot", VERSION_1, *more]) == 0
    assert Path(f"silane-version-1-{more[0]}.png").read_bytes().startswith(b"\x89PNG")


def test_cube():
    assert main(["cube", VERSION_1, "--spacing", "0.25"]) == 0
    assert main(["cube", VERSION_1, "--band", "homo", "--spacing", "0.25"]) == 0
    for name, power, integral in ("density", 1, 8), ("homo", 2, 1):
        values, atoms = read_cube_data(f"silane-version-1-{name}.cube")
        volume = atoms.get_volume() / ase.units.Bohr**3
        assert np.mean(values**power) * volume == pytest.approx(integral, rel=0.01)
    assert "band 3" in Path("silane-version-1-homo.cube").read_text()[:80]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan absent.xyz", "no file 'absent.xyz'"),
        ("plan Na2.xyz@3", "no such structure"),
        ("plan Na2.xyz -p acuracy=1", "Did you mean 'accuracy'"),
        ("plan Na2.xyz -p PBE", "key=value"),
        ("plan Na2.xyz -p field=(0,0", "brackets"),
        ("scan Na2.xyz --bond 0 2", "no atom 2"),
        ("scan Na2.xyz --scale -n 2", "--points"),
        ("scan Na2.xyz --scale -o absent/curve.png", "no folder"),
        ("scan Na2.xyz --scale -o curve.doc", ".png"),
        (f"scan Na2.xyz --scale --range 0.7 0.8 -n 3 -p {SOFT} -o curve.png", "scan larger"),
        ("plot Na2.xyz", "not a ClusterES restart file"),
        ("plot Na2.ces levels --band 1", "--band does not apply"),
        ("plot Na2.ces --width 1", "--width does not apply"),
        ("cube Na2.ces wave_function", "--band homo"),
        ("cube Na2.ces -o Na2.ces", "would overwrite"),
        (f"cube {VERSION_1} --band lumo+9", "Raise nbands to 14"),
        (f"cube {VERSION_1} --band top", "a name such as 'homo'"),
        ("run Na2.xyz -f 0", "positive force"),
        ("run Na2.xyz -o Na2.xyz", "must end in .ces"),
        ("run Na2.xyz -o absent/a.ces", "no folder"),
        ("run Na2.xyz -p checkpoint=a.ces", "name it with -o"),
        ("run Na2.xyz -p kpts=2", "no k-points"),
        ("run Na2.xyz -p radius=1", "outside the sphere"),
        ("run absent.ces", "No such file"),
    ],
)
def test_errors_are_one_line(capsys, arguments, message):
    assert main(arguments.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("clusteres: error: ") and message in line
    assert [path.name for path in Path().iterdir()] == ["Na2.xyz"]


@pytest.mark.parametrize("command", [[], ["info"], ["run"], ["plan"], ["scan"], ["plot"], ["cube"]])
def test_help_has_examples(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--help"])
    assert "examples:\n  clusteres" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [
        "xc=PBE,accuracy=2e-3,symmetry=False,txt=-,nbands=None",
        "field=0,0,-0.1,center=[1,2,3],checkpoint=run/a.ces",
        "pseudopotentials={Na:gth-q1,default:ec},mixer={beta:0.3}",
    ],
)
def test_parameters_mean_what_they_do_to_ase_run(text):
    assert parse_parameters(text) == str2dict(text)


def test_parameters_are_not_evaluated():
    assert parse_parameters("ecut=2*200") == {"ecut": "2*200"}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.xyz", SODIUM.encode("utf-8-sig")),
        ("a.xyz", SODIUM.replace("\n", "\r\n").encode("utf-16")),
        ("a.xyz", SODIUM.replace("\n", "\r").encode("latin-1")),
        ("a.XYZ", SODIUM.replace(" ", "\t").encode()),
        ("a.xyz", SODIUM.replace("3.0", "0.3D+01").encode()),
        ("a.xyz", f"\n{SODIUM}".replace("\n", "\n \n").encode()),
        ("a.xyz", SODIUM.replace("sodium, in Å", "").replace("\n", "\n\n").encode()),
        ("a.xyz", f"1\n\nH 0 0 0\n\n{SODIUM}".encode()),
        ("a.xyz.gz", gzip.compress(SODIUM.encode("utf-16"))),
        ("a.xyz", gzip.compress(SODIUM.encode())),
    ],
    ids=range(10),
)
def test_structures_as_people_save_them(name, content):
    Path(name).write_bytes(content)
    assert read_structure(name)[0] == ase.Atoms("Na2", [[0, 0, 0], [0, 0, 3]])


@pytest.mark.parametrize(
    "name", ["a.traj", "a.json", "a.db", "a.pdb", "a.cif", "POSCAR", "a.xyz.xz"]
)
def test_other_formats(name):
    atoms = molecule("NH3", vacuum=4)
    ase.io.write(name, atoms)
    if name in ("a.json", "a.pdb", "a.cif", "POSCAR"):
        Path(name).write_bytes(Path(name).read_text().replace("\n", "\r\n").encode("utf-16"))
    assert read_structure(name)[0].positions == pytest.approx(atoms.positions, abs=1e-3)


@pytest.mark.parametrize(("count", "message"), [(1, "line 4 should be"), (3, "3 atoms, but 2")])
def test_a_wrong_number_of_atoms_is_named(count, message):
    Path("a.xyz").write_text(f"{count}{SODIUM[1:]}", encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        read_structure("a.xyz")
