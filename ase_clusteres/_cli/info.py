"""``clusteres info``: what is installed. It starts neither MPI nor SHTns."""

import platform
import shutil
from argparse import Namespace
from importlib import metadata
from pathlib import Path

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is listed)
from threadpoolctl import threadpool_info

import ase_clusteres
from ase_clusteres._machine.scalapack import find_library, mpi_of


def run(arguments: Namespace) -> None:
    rows = [
        ("ase-clusteres", f"{ase_clusteres.__version__} in {Path(ase_clusteres.__file__).parent}"),
        ("python", f"{platform.python_version()} on {platform.platform()}"),
    ]
    rows += [
        (name, _version(name) or "?") for name in ("ase", "numpy", "scipy", "spglib", "llvmlite")
    ]
    rows += [("BLAS", _blas(found)) for found in threadpool_info() if found["user_api"] == "blas"]
    shtns, mpi4py = _version("shtns"), _version("mpi4py")
    launcher = shutil.which("mpiexec") or "no mpiexec on the PATH"
    rows += [
        ("transforms", f"gemm, shtns {shtns}" if shtns else f"gemm; {_missing('shtns', 'shtns')}"),
        ("MPI", f"mpi4py {mpi4py}; {launcher}" if mpi4py else _missing("mpi4py", "mpi")),
    ]
    rows.append(("ScaLAPACK", _scalapack()))
    for extra, names in ("libxc", ["pyscf"]), ("dispersion", ["dftd3", "dftd4"]):
        found = (f"{n} {_version(n)}" if _version(n) else _missing(n, extra) for n in names)
        rows.append((extra, "; ".join(found)))
    print("\n".join(f"{name:<15}{value}" for name, value in rows))


def _scalapack() -> str:
    found = find_library()
    if isinstance(found, str):
        return found
    blas = "" if found.is_tuned else "; its BLAS may be slow"
    return f"{found.name}, for {mpi_of(found)}{blas}"


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def _missing(distribution: str, extra: str) -> str:
    return f"{distribution} is not installed (the extra [{extra}] has it)"


def _blas(library: dict) -> str:
    kernel = f", {library['architecture']} kernel" if library.get("architecture") else ""
    return (
        f"{library['internal_api']} {library['version']}{kernel}, "
        f"{library['num_threads']} thread(s), {Path(library['filepath']).name}"
    )
