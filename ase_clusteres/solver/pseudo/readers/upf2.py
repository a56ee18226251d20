"""UPF version 2, in which the header and each function are described by attributes."""

import re

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.model import MAX_L, Pseudopotential, require
from ase_clusteres.solver.pseudo.readers import refusals
from ase_clusteres.solver.pseudo.readers.functionals import from_espresso
from ase_clusteres.solver.pseudo.readers.lines import (
    FETCH_AGAIN,
    Source,
    is_number,
    to_count,
    to_floats,
)
from ase_clusteres.solver.pseudo.readers.numerical import (
    MAX_FUNCTIONS,
    MAX_MESH,
    Orbital,
    RadialData,
    numerical_pseudopotential,
)
from ase_clusteres.solver.pseudo.readers.upf import (
    LOCAL_RANGE,
    RYDBERG,
    Document,
    Tag,
    atomic_number,
    require_norm_conserving,
    to_flag,
)


def read_upf2(source: Source) -> Pseudopotential:
    """Read a norm-conserving file."""
    document = Document(source.text)
    header = document.one("PP_HEADER")
    _require_supported(header)
    require(re.search(r"(?i)</UPF\s*+>", source.text), f"</UPF> is missing. {FETCH_AGAIN}")

    # Where the two disagree, Quantum ESPRESSO believes <PP_MESH>.
    grid = document.one("PP_MESH")
    mesh = _count(grid, "mesh", MAX_MESH, default=0) or _count(header, "mesh_size", MAX_MESH)
    size = _count(header, "number_of_proj", MAX_FUNCTIONS)
    coupling = document.one("PP_DIJ").values(size**2) if size else np.zeros(0)
    data = RadialData(
        number=atomic_number(_text(header, "element")),
        valence=_number(header, "z_valence"),
        xc=from_espresso(header.attributes.get("functional", "")),
        r=document.one("PP_R").values(mesh),
        local=RYDBERG * document.one("PP_LOCAL").values(mesh),
        local_range=LOCAL_RANGE,
        projectors=_projectors(document.exactly(size, "PP_BETA"), mesh) if size else [],
        coupling=RYDBERG * coupling.reshape(size, size),
        core=_core(document, header, mesh),
        density=document.one("PP_RHOATOM").values(mesh),
        orbitals=[_orbital(tag, mesh) for tag in document.find("PP_CHI")[:MAX_FUNCTIONS]],
    )
    return numerical_pseudopotential(data, source)


def _require_supported(header: Tag) -> None:
    # A PAW file is also flagged ultrasoft, and a fully relativistic one is still of type NC.
    for flag, refusal in [
        ("is_paw", refusals.PAW),
        ("is_ultrasoft", refusals.ULTRASOFT),
        ("is_coulomb", refusals.ALL_ELECTRON),
        ("has_so", refusals.FULLY_RELATIVISTIC),
    ]:
        require(not to_flag(header.attributes.get(flag, "F"), flag), refusal)
    require_norm_conserving(_text(header, "pseudo_type"))


def _projectors(tags: list[Tag], mesh: int) -> list[tuple[int, Array]]:
    """Like Quantum ESPRESSO, cut all projectors at the largest of their cutoff radii."""
    cuts = [_count(tag, "cutoff_radius_index", MAX_MESH, default=0) or mesh for tag in tags]
    projectors = []
    for tag, cut in zip(tags, cuts, strict=True):
        values = tag.values(mesh, least=min(cut, mesh))[: max(cuts)]
        l = _count(tag, "angular_momentum", MAX_L)
        projectors.append((l, np.pad(values, (0, mesh - len(values)))))
    return projectors


def _orbital(tag: Tag, mesh: int) -> Orbital:
    # Some files have asterisks or NaN for an energy, which no calculation needs.
    printed = is_number(tag.attributes.get("pseudo_energy", ""))
    energy = _number(tag, "pseudo_energy") if printed else 0.0
    return Orbital(_count(tag, "l", 9), _number(tag, "occupation", 0.0), tag.values(mesh), energy)


def _core(document: Document, header: Tag, mesh: int) -> Array | None:
    has_core = to_flag(_text(header, "core_correction"), "core_correction")
    return document.one("PP_NLCC").values(mesh) if has_core else None


def _text(tag: Tag, key: str) -> str:
    require(tag.attributes.get(key), f"<{tag.name}> has no {key}. {FETCH_AGAIN}")
    return tag.attributes[key]


def _number(tag: Tag, key: str, default: float | None = None) -> float:
    if default is not None and not tag.attributes.get(key):
        return default
    words = _text(tag, key).split()
    require(len(words) == 1, f"Expected one number for {key} in <{tag.name}>. {FETCH_AGAIN}")
    return float(to_floats(words, f"{key} of <{tag.name}>")[0])


def _count(tag: Tag, key: str, most: int, default: int | None = None) -> int:
    return to_count(_number(tag, key, default), f"{key} in <{tag.name}>", most)
