"""``clusteres cube``: a cube file from a restart file."""

from argparse import Namespace
from pathlib import Path

from ase.parallel import parprint

from ase_clusteres._cli.results import finished
from ase_clusteres._errors import InputError


def run(arguments: Namespace) -> None:
    band, spin = arguments.band, arguments.spin
    quantity = arguments.quantity or ("density" if band is None else "wave_function")
    if quantity == "wave_function" and band is None:
        raise InputError("Say which wave function, as in --band homo or --band 3.")
    name = quantity if band is None else f"band{band}" if isinstance(band, int) else band
    ending = "" if spin is None else ("-up", "-down")[spin]
    output = arguments.output or f"{Path(arguments.file).stem}-{name}{ending}.cube"
    if Path(output).resolve() == Path(arguments.file).resolve():
        raise InputError(f"-o {output} would overwrite the restart file: end it in .cube.")
    calc = finished(arguments.file)
    calc.write_cube(output, quantity, band=band, spin=spin, spacing=arguments.spacing)
    parprint(f"Wrote {output}")
