"""Where a command's picture goes."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from ase.parallel import world
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ase_clusteres._errors import InputError
from ase_clusteres._output.atomic import atomic_write


@contextmanager
def drawing(output: str) -> Iterator[Axes]:
    """Axes that are saved when the block ends. A bad path is refused before it begins."""
    figure, kind = Figure((6, 4.8), dpi=150, layout="constrained"), Path(output).suffix[1:].lower()
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"Cannot tell the type of {output!r}: end it in .png, .pdf or .svg.")
    with nullcontext() if world.rank else atomic_write(output) as temporary:
        yield figure.add_subplot()
        if temporary:
            figure.savefig(temporary, format=kind, bbox_inches="tight")
