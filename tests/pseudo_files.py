"""One made-up silicon potential, written in each file format, and ways to compare two models.

The tabulated formats hold the GTH formulas, evaluated here without the package's help.
"""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erf

SHARED = Path(os.environ.get("CLUSTERES_DATA", "no such folder"), "pseudo")
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="no folder of published files")

VALENCE = 4
R_LOC, C1, C2 = 0.45, -7.0, 0.5
CHANNELS = [  # r_l and h
    (0.42, np.array([[5.9, -1.3], [-1.3, 3.2]])),
    (0.48, np.array([[2.7]])),
    (0.5, np.zeros((0, 0))),
    (0.55, np.array([[-0.8]])),
]
R_CORE, CORE_PEAK = 0.6, 0.25
LINEAR_MESH = 0.02 * np.arange(301)
LOG_MESH = np.exp(-5 + 0.03 * np.arange(280))


def local(r):
    x = np.maximum(r, 1e-12) / R_LOC
    return -VALENCE * erf(x / 2**0.5) / (x * R_LOC) + (C1 + C2 * x**2) * np.exp(-(x**2) / 2)


def projector(r, l, i):
    """p_i^l of Hartwigsen, Goedecker and Hutter, with i counted from 1."""
    radius, order = CHANNELS[l][0], l + (4 * i - 1) / 2
    norm = math.sqrt(2 / math.gamma(order)) / radius**order
    return norm * r ** (l + 2 * (i - 1)) * np.exp(-(r**2) / (2 * radius**2))


def core(r):
    return CORE_PEAK * np.exp(-(r**2) / (2 * R_CORE**2))


def orbital(r, l):
    return math.sqrt(2 / math.gamma(l + 1.5)) * r**l * np.exp(-(r**2) / 2)


def density(r):
    """Of the configuration s¹ p³, which is not the ground state."""
    return (orbital(r, 0) ** 2 + 3 * orbital(r, 1) ** 2) / (4 * np.pi)


BETAS = [(l, i) for l, (_, h) in enumerate(CHANNELS) for i in range(len(h))]
COUPLING = np.array([[CHANNELS[l][1][i, j] if l == m else 0 for m, j in BETAS] for l, i in BETAS])


def _row(values):
    return " ".join(f"{value:.11E}" for value in values)


def _block(values):
    return "\n".join(_row(values[i : i + 4]) for i in range(0, len(values), 4))


def _tag(name, body, attributes=""):
    return f"<{name}{attributes}>\n{body}\n</{name}>\n"


def upf1(kind="NC", functional="SLA  PW   PBX  PBC    PBE", j=None):
    r = LOG_MESH
    header = f"""0 Version Number
Si Element
{kind} Norm - Conserving pseudopotential
T Nonlinear Core Correction
{functional} Exchange-Correlation functional
{VALENCE:.6f} Z valence
0.0 Total energy
0.0 0.0 Suggested cutoff for wfc and rho
3 Max angular momentum component
{len(r)} Number of points in mesh
2 {len(BETAS)} Number of Wavefunctions, Number of Projectors
Wavefunctions nl l occ
3S 0 1.00
3P 1 3.00"""
    betas = "".join(
        _tag("PP_BETA", f"{n} {l} Beta L\n230\n{_block((r * projector(r, l, i + 1))[:230])}\n1 1")
        for n, (l, i) in enumerate(BETAS, 1)
    )
    dij = [f"{i + 1} {k + 1} {2 * COUPLING[i, k]}" for i, k in np.argwhere(np.triu(COUPLING))]
    orbitals = [
        f"3{'SP'[l]} {l} {2 * l + 1}.00 Wavefunction\n{_block(r * orbital(r, l))}" for l in (0, 1)
    ]
    spin_orbit = "3S 1 0 0.0 1.0\n3P 2 1 0.0 3.0\n" + "\n".join(f"{l} {j}" for l, _ in BETAS)
    return (
        _tag("PP_INFO", "Made up for tests")
        + _tag("PP_HEADER", header)
        + _tag("PP_MESH", _tag("PP_R", _block(r)) + _tag("PP_RAB", _block(0.03 * r)))
        + _tag("PP_NLCC", _block(core(r)))
        + _tag("PP_LOCAL", _block(2 * local(r)))
        + _tag("PP_NONLOCAL", betas + _tag("PP_DIJ", "\n".join([f"{len(dij)} nonzero", *dij])))
        + _tag("PP_PSWFC", "\n".join(orbitals))
        + _tag("PP_RHOATOM", _block(4 * np.pi * r**2 * density(r)))
        + ("" if j is None else _tag("PP_ADDINFO", spin_orbit))
    )


def upf2(**changes):
    r = LINEAR_MESH
    header = {
        "comment": "Made up for tests",
        "element": "Si",
        "pseudo_type": "NC",
        "is_ultrasoft": "F",
        "is_paw": ".false.",
        "has_so": "false",
        "core_correction": "T",
        "functional": "PBE",
        "z_valence": f"  {VALENCE:.2f}",
        "mesh_size": len(r),
        "number_of_wfc": 2,
        "number_of_proj": len(BETAS),
    } | changes
    attributes = "".join(f'\n {key}="{value}"' for key, value in header.items())
    betas = "".join(
        _tag(f"PP_BETA.{n}", _block(r * projector(r, l, i + 1)), f' angular_momentum="{l}"')
        for n, (l, i) in enumerate(BETAS, 1)
    )
    orbitals = "".join(
        _tag(f"PP_CHI.{l + 1}", _block(r * orbital(r, l)), f' l="{l}" occupation="{2 * l + 1}"')
        for l in (0, 1)
    )
    body = (
        _tag("PP_INFO", "Made up for tests")
        + f"<!-- END OF HUMAN READABLE SECTION -->\n<PP_HEADER{attributes}/>\n"
        + _tag("PP_MESH", _tag("PP_R", _block(r)) + _tag("PP_RAB", _block(0 * r + 0.02)))
        + _tag("PP_LOCAL", _block(2 * local(r)))
        + _tag("PP_NONLOCAL", betas + _tag("PP_DIJ", _block(2 * COUPLING.ravel())))
        + _tag("PP_PSWFC", orbitals)
        + _tag("PP_NLCC", _block(core(r)))
        + _tag("PP_RHOATOM", _block(4 * np.pi * r**2 * density(r)))
    )
    return _tag("UPF", body, ' version="2.0.1"')


def abinit_header(code, lmax, lloc=0, mesh=2001, xc=11):
    return [
        "Made up for tests",
        f"14.0 {VALENCE}.0 260101 zatom,zion,pspdat",
        f"{code} {xc} {lmax} {lloc} {mesh} 0 pspcod,pspxc,lmax,lloc,mmax,r2well",
    ]


def psp8(lloc=4, extension=1, xc=11):
    r = LINEAR_MESH

    def table(*columns):
        return [f"{n} {_row(row)}" for n, row in enumerate(zip(r, *columns, strict=True), 1)]

    lines = abinit_header(8, 3, lloc, len(r), xc)
    lines += [f"{r[-1]} 1.0 0.0 rchrg fchrg qchrg", "2 1 0 1 0 nproj", f"{extension} 1 extension"]
    for l in range(5):
        if l == lloc:
            lines += [str(l), *table(local(r))]
        elif l in (0, 1, 3):
            energies, vectors = np.linalg.eigh(CHANNELS[l][1])
            functions = vectors.T @ [r * projector(r, l, i + 1) for i in range(len(energies))]
            lines += [f"{l} {_row(energies)}", *table(*functions)]
    lines += table(4 * np.pi * core(r), 0 * r) + table(4 * np.pi * density(r))
    lines += ["<INPUT>", "# atsym z nc nv iexc psfile", "Si 14.00 3 2 4 psp8", "# n l f"]
    lines += ["1 0 2.00", "2 0 2.00", "2 1 6.00", "3 0 1.00", "3 1 3.00", "</INPUT>"]
    return "\n".join(lines) + "\n"


def _gth_channels(spin_orbit):
    lines = []
    for l, (radius, h) in enumerate(CHANNELS):
        rows = [_row(h[i, i:]) for i in range(len(h))]
        lines += [f"{radius} {len(h)} {''.join(rows[:1])}", *rows[1:]]
        if spin_orbit and l > 0:
            lines += [_row(0.01 * h[i, i:]) for i in range(len(h))]
    return lines


def pspcod10():
    local_part = [f"{R_LOC} 2 {C1} {C2} rloc nloc c1 c2", "4 nnonloc"]
    return "\n".join(abinit_header(10, 3) + local_part + _gth_channels(True)) + "\n"


def pspcod3(local_part=(R_LOC, C1, C2, 0, 0), diagonals=((0.42, 5.9, 3.2, 0), (0.48, 2.7, 0, 0))):
    lines = [*abinit_header(3, len(diagonals) - 1), f"{_row(local_part)} rloc, c1, c2, c3, c4"]
    for l, diagonal in enumerate(diagonals):
        lines += [f"{_row(diagonal)} r, h11, h22, h33"] + ["0.01 0.02 0.0 k11, k22, k33"] * (l > 0)
    return "\n".join(lines) + "\n"


def pspcod2():
    rows = [f"{R_LOC} {C1} {C2} 0 0 rloc, c1, c2, c3, c4", "0.42 5.9 3.2 rs", "0.48 2.7 rp, h1p"]
    return "\n".join(abinit_header(2, 1) + rows) + "\n"


def cp2k(names="GTH-PBE-q4 GTH-PBE", spin_orbit=False):
    lines = ["# Made up for tests", f"Si {names}", "1 3", f"{R_LOC} 2 {C1} {C2}"]
    lines += ["NLCC 1", f"{R_CORE} 1 {4 * np.pi * CORE_PEAK}", "4 SOC" if spin_orbit else "4"]
    return "\n".join(lines + _gth_channels(spin_orbit)) + "\n"


WRITERS = {
    writer.__name__: writer for writer in (upf1, upf2, psp8, pspcod2, pspcod3, pspcod10, cp2k)
}


def save(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


K = np.linspace(0.1, 15, 40)


def kernel(pseudo, l, k=K):
    """⟨k|V_l|k'⟩, which does not depend on how the projectors are scaled or mixed."""
    result = np.zeros((len(k), len(k)))
    for p in pseudo.projectors:
        if p.function.l == l:
            result += p.strength * np.outer(p.function.transform(k), p.function.transform(k))
    return result


def assert_same_operator(a, b, tolerance):
    """The local parts agree to ``tolerance``, and each kernel to that fraction of its size."""
    assert (a.number, a.valence) == (b.number, b.valence)
    assert a.local.transform(K) == pytest.approx(b.local.transform(K), rel=0, abs=tolerance)
    for l in range(4):
        expected = kernel(b, l)
        np.testing.assert_allclose(
            kernel(a, l), expected, rtol=0, atol=tolerance * abs(expected).max()
        )
