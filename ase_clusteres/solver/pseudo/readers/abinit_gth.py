"""ABINIT's three layouts of GTH parameters. Spin-orbit coefficients are skipped."""

import math

from ase_clusteres.solver.pseudo.gth import MAX_TERMS, Channel, GaussianIon, gth_pseudopotential
from ase_clusteres.solver.pseudo.model import MAX_L, Pseudopotential
from ase_clusteres.solver.pseudo.readers.abinit import Header
from ase_clusteres.solver.pseudo.readers.cp2k import read_channel
from ase_clusteres.solver.pseudo.readers.lines import Lines, Source, to_count

# h12 / h22, h13 / h33 and h23 / h33 for l = 0, 1, 2, from Hartwigsen, Goedecker and Hutter,
# Phys. Rev. B 58, 3641 (1998).
_OFF_DIAGONAL = (
    (-math.sqrt(3 / 5) / 2, math.sqrt(5 / 21) / 2, -math.sqrt(100 / 63) / 2),
    (-math.sqrt(5 / 7) / 2, math.sqrt(35 / 11) / 6, -14 / math.sqrt(11) / 6),
    (-math.sqrt(7 / 9) / 2, math.sqrt(63 / 143) / 2, -18 / math.sqrt(143) / 2),
)


def read_abinit_gth(source: Source, header: Header, lines: Lines) -> Pseudopotential:
    """Read the lines after the header, for ``pspcod`` 2, 3 or 10."""
    if header.code == 10:
        radius, coefficients = lines.counted("the local part", MAX_TERMS)
        count = lines.count("nnonloc", MAX_L + 1)
        channels = [read_channel(lines, l, spin_orbit=True) for l in range(count)]
    else:
        radius, *coefficients = lines.numbers("rloc, c1, c2, c3, c4", 5)
        channels = _channels_1996(lines) if header.code == 2 else _channels_1998(lines, header.lmax)
    local = GaussianIon(header.valence, radius, tuple(coefficients))
    return gth_pseudopotential(
        header.number, local, channels, name=source.name, digest=source.digest, xc=header.xc
    )


def _channels_1996(lines: Lines) -> list[Channel]:
    """``pspcod 2``: two s projectors, which are not coupled, and one p."""
    rs, h1s, h2s = lines.numbers("rs, h1s, h2s", 3)
    rp, h1p = lines.numbers("rp, h1p", 2)
    return [Channel(rs, [h1s, 0.0, h2s]), Channel(rp, [h1p])]


def _channels_1998(lines: Lines, lmax: int) -> list[Channel]:
    """``pspcod 3``: the diagonal of h, which fixes the rest; f has a single projector."""
    channels = []
    for l in range(to_count(max(lmax, 0), "lmax", MAX_L) + 1):
        what = f"the projectors with l = {l}"
        if l < len(_OFF_DIAGONAL):
            radius, h11, h22, h33 = lines.numbers(what, 4)
            a, b, c = _OFF_DIAGONAL[l]
            channels.append(Channel(radius, [h11, a * h22, b * h33, h22, c * h33, h33]))
        else:
            radius, h11 = lines.numbers(what, 2)
            channels.append(Channel(radius, [h11]))
        if l > 0:
            lines.numbers(f"the spin-orbit coefficients with l = {l}", 1)
    return channels
