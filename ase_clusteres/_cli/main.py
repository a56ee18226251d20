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
  ase run clusteres NH3.xyz -f 0.02 -p checkpoint=NH3.ces -o relaxed.xyz
  clusteres plot NH3.ces levels""",
    "info": "  clusteres info",
    "plan": """\
  clusteres plan C60.xyz
  clusteres plan Au20.xyz -p xc=PBE,accuracy=0.002,symmetry=0.01""",
    "scan": """\
  clusteres scan CO.xyz --bond 0 1 --range 1.08 1.18
  clusteres scan Na6.xyz --scale -n 7 -p pseudopotentials=ec -o curve.png""",
    "plot": """\
  clusteres plot H2O.ces -o density.png
  clusteres plot H2O.ces levels -o levels.pdf
  clusteres plot H2O.ces wave_function --band 3 --plane xz""",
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
    about = "Kohn-Sham DFT for molecules and clusters. To run a calculation: ase run clusteres."
    parser = ArgumentParser("clusteres", **_help("", about))
    parser.add_argument("--version", action="version", version=f"ase-clusteres {__version__}")
    parser.add_argument("-T", "--traceback", action="store_true", help="show an error's traceback")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(name, help=summary, **_help(name, summary))

    command("info", "print versions, the BLAS kernel, back ends and MPI")
    _structure_arguments(command("plan", "print the symmetry, basis and memory without running"))
    _scan_arguments(command("scan", "find a bond length or a size from a scan of the energy"))
    _plot_arguments(command("plot", "draw a slice or the levels from a restart file"))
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


def _plot_arguments(parser: ArgumentParser) -> None:
    add, quantities = parser.add_argument, ("density", "spin_density", "wave_function", "levels")
    add("file", metavar="FILE", help="a .ces file, from calc.write() or checkpoint=")
    add("quantity", nargs="?", default="density", choices=quantities, help="(default: density)")
    add("--band", type=int, help="which wave function, counted from 0")
    add("--spin", type=int, choices=(0, 1), help="one spin's density or wave function")
    add("--plane", help="xy, xz, yz, or three atoms such as 0,1,2 (default: the fullest plane)")
    add("--window", nargs=2, type=float, metavar=("LOW", "HIGH"), help="levels to show, in eV")
    add("-o", "--output", metavar="PICTURE", help=".png, .pdf or .svg (default: FILE-QUANTITY.png)")
