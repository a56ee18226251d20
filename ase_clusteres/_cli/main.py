"""The arguments of ``clusteres``. Each command is the module of its name, imported when it runs."""

import sys
import warnings
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ase_clusteres import __version__

_EXAMPLES = {
    "": """\
  clusteres plan C60.xyz
  clusteres run NH3.xyz -f 0.02 -p xc=PBE
  clusteres plot NH3.ces levels""",
    "run": """\
  clusteres run H2O.xyz                    a single point, saved as H2O.ces
  clusteres run NH4.sdf -f 0.02 -p xc=PBE  a relaxation; repeat the command to resume it
  clusteres run NH4.ces -p nbands=12       go on from a result, with other parameters""",
    "cube": """\
  clusteres cube H2O.ces
  clusteres cube H2O.ces --band homo -o homo.cube
  clusteres cube O2.ces spin_density --spacing 0.15""",
    "info": "  clusteres info",
    "plan": """\
  clusteres plan C60.xyz
  clusteres plan Au20.xyz -p xc=PBE,accuracy=0.002,symmetry=0.01""",
    "pseudo": """\
  clusteres pseudo Au
  clusteres pseudo Na --valence 1 --xc LDA -o Na.upf""",
    "scan": """\
  clusteres scan CO.xyz --bond 0 1 --range 1.08 1.18
  clusteres scan Na6.xyz --scale -n 7 -p pseudopotentials=ec -o curve.png""",
    "spectrum": """\
  clusteres spectrum C2H4.xyz -p xc=PBE0
  clusteres spectrum Na8.xyz --emax 4 -n 0 -p xc=PBE,pseudopotentials=oncv-q1 -o Na8.pdf""",
    "plot": """\
  clusteres plot H2O.ces -o density.png
  clusteres plot H2O.ces levels -o levels.pdf
  clusteres plot H2O.ces dos --width 0.3
  clusteres plot H2O.ces wave_function --band homo --plane xz""",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            import_module(f"{__package__}.{arguments.command}").run(arguments)
    except KeyboardInterrupt:
        print("clusteres: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 141
    except Exception as error:
        if arguments.traceback:
            raise
        print(f"clusteres: error: {str(error) or type(error).__name__}", file=sys.stderr)
        return 1
    return 0


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"clusteres: warning: {message}", file=sys.stderr)


def _parser() -> ArgumentParser:
    about = "Kohn-Sham DFT for molecules and clusters."
    parser = ArgumentParser("clusteres", **_help("", about))
    parser.add_argument("--version", action="version", version=f"ase-clusteres {__version__}")
    parser.add_argument("-T", "--traceback", action="store_true", help="show an error's traceback")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(name, help=summary, **_help(name, summary))

    command("info", "print versions, the BLAS kernel, back ends and MPI")
    _run_arguments(command("run", "compute the ground state of a structure, or relax it"))
    _structure_arguments(command("plan", "print the symmetry, basis and memory without running"))
    _scan_arguments(command("scan", "find a bond length or a size from a scan of the energy"))
    _spectrum_arguments(command("spectrum", "print excitations, and save the absorption spectrum"))
    _plot_arguments(command("plot", "draw a slice, the levels or the DOS from a restart file"))
    _cube_arguments(command("cube", "write a cube file from a restart file"))
    _pseudo_arguments(command("pseudo", "print and save a potential of the table 'oncv'"))
    return parser


def _help(name: str, description: str) -> dict[str, Any]:
    return {
        "description": description,
        "epilog": f"examples:\n{_EXAMPLES[name]}",
        "formatter_class": RawDescriptionHelpFormatter,
    }


def _structure_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a structure, in any format that ASE reads")
    parser.add_argument(
        "-p",
        "--parameters",
        default="",
        metavar="KEY=VALUE,...",
        help="the calculator's parameters, as for ase run",
    )


def _run_arguments(parser: ArgumentParser) -> None:
    _structure_arguments(parser)
    add = parser.add_argument
    add("-f", "--fmax", type=float, help="relax until every force is under this, in eV/angstrom")
    add("--steps", type=int, default=200, metavar="N", help="the most steps (default: 200)")
    add("-o", "--output", metavar="NAME.ces", help="the results (default: FILE's name, here)")


def _scan_arguments(parser: ArgumentParser) -> None:
    _structure_arguments(parser)
    add, kind = parser.add_argument, parser.add_mutually_exclusive_group(required=True).add_argument
    bond = "move atom J along the bond from atom I; atoms are counted from 0"
    kind("--bond", nargs=2, type=int, metavar=("I", "J"), help=bond)
    kind("--scale", action="store_true", help="scale the whole structure about its centre")
    span = "lengths in angstrom, or factors (default: 5%% to either side of the structure)"
    add("--range", nargs=2, type=float, metavar=("FIRST", "LAST"), help=span)
    add("-n", "--points", type=int, default=5, metavar="N", help="how many points (default: 5)")
    add("-o", "--output", metavar="PICTURE", help="save the curve as .png, .pdf or .svg")


def _spectrum_arguments(parser: ArgumentParser) -> None:
    _structure_arguments(parser)
    add = parser.add_argument
    add("-n", "--count", type=int, default=5, metavar="N", help="excitations to list (default: 5)")
    add("--triplet", action="store_true", help="list triplets instead of singlets")
    add("--emax", type=float, default=10.0, help="the spectrum's end, in eV (default: 10)")
    add("--width", type=float, default=0.1, help="of each peak, in eV (default: 0.1)")
    add("-o", "--output", metavar="PICTURE", help=".png, .pdf or .svg (default: FILE-spectrum.png)")


def _result_arguments(parser: ArgumentParser, *more_quantities: str) -> None:
    add, quantities = parser.add_argument, ("density", "spin_density", "wave_function")
    add("file", metavar="FILE", help="a .ces file, from clusteres run, calc.write() or checkpoint=")
    default = "(default: density, or with --band, wave_function)"
    add("quantity", nargs="?", choices=quantities + more_quantities, help=default)
    add("--band", type=_band, help="which wave function: homo, lumo+1, or an index from 0")
    add("--spin", type=int, choices=(0, 1), help="that of one spin: 0 is up, and 1 is down")


def _band(text: str) -> int | str:
    return int(text) if text.isdecimal() else text.lower()


def _plot_arguments(parser: ArgumentParser) -> None:
    _result_arguments(parser, "levels", "dos")
    add = parser.add_argument
    add("--plane", help="xy, xz, yz, or three atoms such as 0,1,2 (default: the fullest plane)")
    add("--window", nargs=2, type=float, metavar=("LOW", "HIGH"), help="energies to show, in eV")
    add("--width", type=float, help="of each level in the DOS, in eV (default: 0.1)")
    add("-o", "--output", metavar="PICTURE", help=".png, .pdf or .svg (default: FILE-QUANTITY.png)")


def _cube_arguments(parser: ArgumentParser) -> None:
    _result_arguments(parser, "electrostatic_potential", "effective_potential")
    add = parser.add_argument
    add("--spacing", type=float, help="in angstrom (default: 0.1 to 0.2, as the basis needs)")
    add("-o", "--output", metavar="CUBE", help="(default: FILE-QUANTITY.cube)")


def _pseudo_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("symbol", metavar="SYMBOL", help="a chemical symbol")
    add("--xc", default="PBE", help="the functional (default: PBE)")
    add("--valence", type=int, metavar="N", help="the valence electrons (default: the table's)")
    add("-o", "--output", metavar="FILE.upf", help="save it, as Quantum ESPRESSO reads it")
