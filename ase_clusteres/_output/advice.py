"""What the table ``"oncv"`` would save a job that runs with the default GTH potentials."""

from collections.abc import Iterator

from ase.units import Hartree

from ase_clusteres._input.parameters import DEFAULTS
from ase_clusteres.solver.planning.plan import Plan, wave_number
from ase_clusteres.solver.pseudo.bundled import bundled_gth, gth_family, gth_valences
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.pseudo.oncv.recipe import DEFAULT_CUTOFF, find_recipe, recipes

_WORTH_SAYING = 2.0
"""The least factor by which the orbitals must shrink."""


def cheaper_potentials(plan: Plan) -> Iterator[str]:
    """A sentence, if there is much to save. It is judged from the table, and makes no potential."""
    system = plan.structure.system
    if plan.request.fixes("cutoff") or not all(
        _is_default(pseudo, system.functional.name) and pseudo.number in recipes()
        for pseudo in system.species
    ):
        return
    now = max(wave_number(system.atom(p), DEFAULTS["accuracy"] / Hartree) for p in system.species)
    then = DEFAULT_CUTOFF * max(find_recipe(pseudo.number).kmax for pseudo in system.species)
    electrons = sum(find_recipe(pseudo.number).valence for pseudo in system.pseudos)
    saving = (now / then) ** 3 * sum(pseudo.valence for pseudo in system.pseudos) / electrons
    if saving >= _WORTH_SAYING:
        yield (
            f"With pseudopotentials='oncv', the orbitals would be about {saving:.0f} times "
            "smaller, and the job that much lighter."
        )


def _is_default(pseudo: Pseudopotential, xc: str) -> bool:
    family = gth_family(xc)
    return bool(gth_valences(pseudo.number, family)) and pseudo == bundled_gth(
        pseudo.number, family
    )
