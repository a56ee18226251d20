"""``clusteres plot``: a slice, a level diagram or the density of states from a restart file."""

from argparse import Namespace
from pathlib import Path

from ase.parallel import parprint

from ase_clusteres import plot
from ase_clusteres._cli.figures import drawing
from ase_clusteres._cli.results import finished
from ase_clusteres._errors import InputError

_OPTIONS = {"levels": {"window"}, "dos": {"window", "width"}}
_OPTIONS_OF_SLICES = {"band", "spin", "plane"}


def run(arguments: Namespace) -> None:
    band, spin, window, file = arguments.band, arguments.spin, arguments.window, arguments.file
    quantity = arguments.quantity or ("density" if band is None else "wave_function")
    allowed = _OPTIONS.get(quantity, _OPTIONS_OF_SLICES)
    for name in sorted(_OPTIONS_OF_SLICES.union(*_OPTIONS.values()) - allowed):
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name} does not apply to a plot of {quantity}.")
    output = arguments.output or f"{Path(file).stem}-{quantity}.png"
    with drawing(output) as ax:
        calc = finished(file)
        if quantity == "levels":
            plot.levels(calc, window=window, ax=ax)
        elif quantity == "dos":
            width = {} if arguments.width is None else {"width": arguments.width}
            plot.dos(calc, ax=ax, **width)
            ax.set_xlim(window or ax.get_xlim())
        else:
            plane = _plane(arguments.plane)
            plot.density_slice(calc, quantity, band=band, spin=spin, plane=plane, ax=ax)
    parprint(f"Wrote {output}")


def _plane(text: str | None) -> str | list[int] | None:
    parts = (text or "").split(",")
    return [int(part) for part in parts] if all(p.strip().isdecimal() for p in parts) else text
