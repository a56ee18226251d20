"""A line of progress that is overwritten."""

import sys

from ase.parallel import world


def show_status(text: str = "") -> None:
    """On a terminal only. With no text, it clears the line."""
    if sys.stderr.isatty() and world.rank == 0:
        print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)
