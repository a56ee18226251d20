"""The potentials of the table ``"oncv"``: made when first needed, and then kept in the cache."""

import functools
import json
from contextlib import suppress

import numpy as np

from ase_clusteres.solver import cache
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.pseudo.oncv.recipe import find_recipe
from ase_clusteres.solver.pseudo.record import from_record, to_record


@functools.cache
def generated_potential(number: int, valence: int | None, xc: str) -> Pseudopotential:
    """For the functional with the canonical name ``xc``."""
    recipe = find_recipe(number, valence)
    if content := cache.load(recipe.digest(xc)):
        # A later release may have stored a record that this one cannot read, and an earlier one
        # a record without partial waves.
        with suppress(ValueError):
            if (pseudo := from_record(json.loads(content))).partial_waves:
                return pseudo

    # Imported late, since most runs find their potentials in the cache.
    from ase_clusteres.solver.pseudo.oncv.generator import construct

    pseudo = construct(recipe, functional(xc)).pseudopotential
    cache.store(pseudo.digest, json.dumps(to_record(pseudo), default=np.ndarray.tolist).encode())
    return pseudo
