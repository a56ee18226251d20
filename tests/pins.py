"""How the present code is compared with the records of a release, and within what tolerances."""

import json
import pickle
from pathlib import Path

import numpy as np

ROUNDING = 1e-10
"""Of numbers that are given or stored, and at most converted to other units."""
SINGLE_PRECISION = 2e-5
"""Of what is summed anew over a file's orbitals, which may be in single precision."""
SUMMED = (
    "density_at",
    "density",
    "wave_function",
    "electrostatic_potential",
    "effective_potential",
    "multipoles",
    "angular_character",
    "cube",
)
FROM_FILE = dict.fromkeys(SUMMED, SINGLE_PRECISION)


def recomputed(accuracy, count):
    """The tolerances for a new SCF of ``count`` atoms, whose basis a release may choose anew.

    The energy is held to half of ``accuracy``. It is variational, and the rest is not: that gets
    a multiple of ``accuracy``, in its own unit.
    """
    return (
        dict.fromkeys(["energy", "free_energy", "energies"], accuracy * count / 2)
        | dict.fromkeys(["eigenvalues", "homo_lumo", "fermi_level", "forces"], 2 * accuracy)
        | dict.fromkeys(["dipole", "magmom", "charges", "magmoms", "occupations"], accuracy / 2)
        | dict.fromkeys(["density_at", "density", "wave_function", "minimum"], accuracy / 2)
        | dict.fromkeys(["multipoles", "angular_character"], 2 * accuracy)
        | dict.fromkeys(["electrostatic_potential", "effective_potential"], 5 * accuracy)
        | {"energy_terms": 5 * accuracy * count, "curvature": 100 * accuracy}
    )


def differences(found, expected, tolerances, path="", tolerance=ROUNDING):
    """Where ``found`` departs from ``expected``. A dict may have gained keys, and nothing else."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, value in expected.items():
            if key in found:
                within = tolerances.get(key, tolerance)
                yield from differences(found[key], value, tolerances, f"{path}/{key}", within)
            else:
                yield f"{path}/{key} is missing"
    elif isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        for index, pair in enumerate(zip(found, expected, strict=True)):
            yield from differences(*pair, tolerances, f"{path}[{index}]", tolerance)
    elif isinstance(expected, float) and isinstance(found, int | float):
        if not np.isclose(found, expected, rtol=0, atol=tolerance):
            yield f"{path} is {found}, not {expected} ± {tolerance:g}"
    elif found != expected:
        yield f"{path} is {found!r}, not {expected!r}"


def as_json(value):
    return json.dumps(value, default=lambda array: array.tolist(), ensure_ascii=False)


class Records(dict):
    """What a release gave its program, by the name of the case."""

    def __init__(self, program):
        self.path = Path(program.DATA, "records.json")
        super().__init__(json.loads(self.path.read_text("utf-8")) if self.path.exists() else {})

    def save(self):
        lines = [f"{as_json(name)}: {as_json(self[name])}" for name in sorted(self)]
        self.path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")

    def check(self, found, name, tolerances):
        check(found, self[name], tolerances)


def check(found, expected, tolerances):
    wrong = list(differences(json.loads(as_json(found)), expected, tolerances))
    assert not wrong, "\n".join(wrong)


def rewritten(calc):
    """The atoms of a calculator that has been pickled, written and opened again."""
    pickle.loads(pickle.dumps(calc)).write("again.ces")
    return type(calc)(restart="again.ces", txt=None).get_atoms()
