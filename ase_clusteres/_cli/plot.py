"""``clusteres plot``: a slice or a level diagram from a restart file."""

from argparse import Namespace
from pathlib import Path

from ase.parallel import parprint

from ase_clusteres import plot
from ase_clusteres._cli.figures import drawing
from ase_clusteres._errors import InputError
from ase_clusteres.calculator import ClusterES


def run(arguments: Namespace) -> None:
    quantity, file = arguments.quantity, arguments.file
    for name in ("band", "spin", "plane") if quantity == "levels" else ("window",):
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name} does not apply to a plot of {quantity}.")
    output = arguments.output or f"{Path(file).stem}-{quantity}.png"
    with drawing(output) as ax:
        calc = ClusterES(restart=file, txt=None)
        if not calc.results:
            raise InputError(
                f"The SCF in {file!r} has not converged. Finish it first: "
                f"ase run clusteres {file} -p restart={file},checkpoint={file}"
            )
        if quantity == "levels":
            plot.levels(calc, window=arguments.window, ax=ax)
        else:
            band, spin, plane = arguments.band, arguments.spin, _plane(arguments.plane)
            plot.density_slice(calc, quantity, band=band, spin=spin, plane=plane, ax=ax)
    parprint(f"Wrote {output}")


def _plane(text: str | None) -> str | list[int] | None:
    parts = (text or "").split(",")
    return [int(part) for part in parts] if all(p.strip().isdecimal() for p in parts) else text
