"""The charge and the spin of a system.

Each comes from the first of these that gives it: a keyword; initial charges or moments that are not
all zero; ``atoms.info``. Under a keyword, the initial values only shape the first density.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from ase import Atoms

from ase_clusteres._errors import ClusterESWarning, InputError
from ase_clusteres._input.info import SPIN_KEYS, stated_in
from ase_clusteres.solver.arrays import Array

Remarks = list[str | ClusterESWarning]
"""For the log: a text is a note, and a warning is also raised as one."""

_SAME_CHARGE, _SAME_MOMENT = 1e-9, 1e-6
"""In electrons. Sums that differ by less are equal but for rounding."""


def initial_charges(atoms: Atoms, net: float | None, valences: Array, remarks: Remarks) -> Array:
    """The charge to start each atom from. They add up to the net charge."""
    charges = _finite(atoms.get_initial_charges(), "charges")
    stated = stated_in(atoms.info).get("charge")
    if net is not None or charges.any():
        total = charges.sum() if net is None else net
        if isinstance(stated, float) and abs(stated - total) > _SAME_CHARGE:
            winner = "The initial charges override" if net is None else f"charge={net:g} overrides"
            remarks.append(f"{winner} {_entry('charge', stated)}.")
    elif stated is not None:
        net = _usable_charge(stated, valences, remarks)
    if net is not None and abs(net - charges.sum()) > _SAME_CHARGE:
        if charges.any():
            remarks.append(f"charge={net:g} overrides the initial charges' sum, {charges.sum():g}.")
        charges += (net - charges.sum()) * valences / valences.sum()
    if reason := _why_impossible(charges.sum(), valences):
        total = float(charges.sum())
        cure = " Lower the charge, or use a pseudopotential with more of them." * (total > 0)
        raise InputError(f"A charge of {total:g} is impossible: {reason}.{cure}")
    return charges


def initial_spin(
    atoms: Atoms, parameters: Mapping[str, Any], valences: Array, electrons: float, remarks: Remarks
) -> tuple[int, Array, float | None]:
    """The number of spins, the moments to start from, and the total moment if that is fixed."""
    moments = _finite(atoms.get_initial_magnetic_moments(), "magnetic moments")
    fixed, polarized, multiplicity = (parameters[k] for k in ("magmom", "spinpol", "multiplicity"))
    source = _spin_keyword(parameters)
    if source or moments.any():
        winner = f"{source} overrides" if source else "The initial moments override"
        stated = stated_in(atoms.info)
        remarks += [f"{winner} {_entry(key, stated[key])}." for key in SPIN_KEYS if key in stated]
    else:
        multiplicity = _stated_multiplicity(atoms, valences, electrons, remarks)
    if multiplicity is not None:
        fixed = multiplicity - 1.0 if fixed is None else fixed
        polarized = polarized or multiplicity > 1
    if polarized is None:
        polarized = bool(moments.any()) or fixed is not None

    if polarized:
        _check_moments(moments, fixed, valences, electrons)
    # Whoever writes spinpol=False has asked for paired spins, whatever the electron count.
    if fixed is not None or not (polarized or parameters["spinpol"] is False):
        _check_parity(electrons, fixed or 0.0, parameters, remarks)
    if not polarized:
        if moments.any():
            hint = " For a broken-symmetry singlet, add spinpol=True." * (multiplicity == 1)
            remarks.append(f"{source} overrides the initial magnetic moments.{hint}")
        return 1, np.zeros_like(moments), None
    if fixed is not None and moments.any() and abs(fixed - moments.sum()) > _SAME_MOMENT:
        remarks.append(f"{source} overrides the initial moments' sum, {moments.sum():g}.")
    if fixed is None and not moments.any():
        # Equal spins would stay equal for ever.
        remarks.append("No magnetic moment is given, so the SCF starts from a total of 1.")
        moments = valences / valences.sum()
    return 2, moments, fixed


def misfits(electrons: float, moment: float) -> bool:
    """Whether a whole number of electrons cannot be shared out whole with this moment."""
    return _is_whole(electrons) and not _is_whole((electrons + moment) / 2)


def parity_text(electrons: float) -> str:
    return f"The number of electrons, {electrons:g}, is {'odd' if round(electrons) % 2 else 'even'}"


def _is_whole(number: float) -> bool:
    return bool(abs(number - round(number)) < _SAME_MOMENT)


def _finite(values: Array, what: str) -> Array:
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"The initial {what} must be one finite number for each atom.")
    return values.astype(float)


def _entry(key: str, value: float | str) -> str:
    return f"{key}={value if isinstance(value, str) else format(value, 'g')} in atoms.info"


def _left_out(key: str, value: float | str, reason: str) -> ClusterESWarning:
    keyword = "charge" if key == "charge" else "multiplicity"
    return ClusterESWarning(
        f"{_entry(key, value)} is left out: {reason}. Correct it, or pass {keyword}=."
    )


def _why_impossible(charge: float, valences: Array) -> str | None:
    if charge > valences.sum() + _SAME_CHARGE:
        return f"there are only {valences.sum():g} valence electrons"
    if -charge > 2 * valences.sum() + 2 * len(valences):
        return "these atoms cannot bind it"
    return None


def _usable_charge(stated: float | str, valences: Array, remarks: Remarks) -> float | None:
    if isinstance(stated, str):
        remarks.append(_left_out("charge", stated, "it is not a number"))
    elif reason := _why_impossible(stated, valences):
        remarks.append(_left_out("charge", stated, reason))
    else:
        remarks.append(f"The charge is taken from {_entry('charge', stated)}.")
        return stated
    return None


def _spin_keyword(parameters: Mapping[str, Any]) -> str | None:
    """The keyword that gives the total moment, as it was written."""
    for name in ("multiplicity", "magmom"):
        if parameters[name] is not None:
            return f"{name}={parameters[name]:g}"
    return "spinpol=False" if parameters["spinpol"] is False else None


def _stated_multiplicity(
    atoms: Atoms, valences: Array, electrons: float, remarks: Remarks
) -> int | None:
    """The first value in ``atoms.info`` that these electrons can have."""
    stated, chosen = stated_in(atoms.info), None
    # What "spin" means follows from the charge beside it, even if a keyword has replaced that.
    charge = stated.get("charge")
    own = isinstance(charge, float) and not _why_impossible(charge, valences)
    described = valences.sum() - float(charge or 0) if own else electrons
    for key in filter(stated.__contains__, SPIN_KEYS):
        value = stated[key]
        if isinstance(value, str) or not _is_whole(value):
            remarks.append(_left_out(key, value, "it is not a whole number"))
            continue
        is_2s = key == "spin" and _is_whole((described + value) / 2)
        multiplicity = round(value) + is_2s
        if not 1 <= multiplicity <= electrons + 1 or misfits(electrons, multiplicity - 1):
            reason = f"{electrons:g} valence electrons cannot have multiplicity {multiplicity}"
            remarks.append(_left_out(key, value, reason))
        elif chosen is None:
            chosen, meaning = multiplicity, ", which the electron count shows to be 2S" * is_2s
            remarks.append(
                f"The multiplicity, {chosen}, is taken from {_entry(key, value)}{meaning}."
            )
        elif multiplicity != chosen:
            remarks.append(_left_out(key, value, f"another key gives multiplicity {chosen}"))
    return chosen


def _check_moments(moments: Array, fixed: float | None, valences: Array, electrons: float) -> None:
    if fixed is not None and abs(fixed) > electrons + _SAME_CHARGE:
        raise InputError(
            f"A magnetic moment of {fixed:g} is impossible with {electrons:g} valence electrons. "
            "Lower magmom or multiplicity."
        )
    for atom in np.flatnonzero(abs(moments) > np.maximum(valences + 1, 2))[:1]:
        raise InputError(
            f"The initial magnetic moment of atom {atom}, {moments[atom]:g}, is impossible with "
            f"its {valences[atom]:g} valence electrons. Lower it."
        )


def _check_parity(
    electrons: float, moment: float, parameters: Mapping[str, Any], remarks: Remarks
) -> None:
    """Warn of a moment that splits an electron between the spins, and guess what was meant."""
    if not misfits(electrons, moment):
        return
    odd, source = round(electrons) % 2, _spin_keyword(parameters)
    # The commonest slip is to give the multiplicity for the moment, which is one less.
    meant = max(odd + 2 * int(np.ceil((abs(moment) - odd) / 2 - 0.5)), odd) + 1
    guess = f"multiplicity={meant}"
    if parameters["multiplicity"] is not None and meant < moment + 1:
        guess += f" or multiplicity={meant + 2}"
    elif moment and _is_whole(moment):
        guess += " (magmom is the multiplicity less 1)"
    cause = f"which {source} does not fit" if source else "but no spin is given"
    remarks.append(
        ClusterESWarning(
            f"{parity_text(electrons)}, {cause}: an electron is split between the two spins, "
            f"which is no state of a molecule. If the charge is right, you probably mean {guess}."
        )
    )
