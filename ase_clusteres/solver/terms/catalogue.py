"""The terms that need no parameters of their own. The optional ones come with the system."""

from ase_clusteres.solver.functionals import Interaction
from ase_clusteres.solver.system import System
from ase_clusteres.solver.terms.exact_exchange import ExactExchange
from ase_clusteres.solver.terms.hartree import Hartree
from ase_clusteres.solver.terms.ion_ion import IonIon
from ase_clusteres.solver.terms.kinetic import Kinetic
from ase_clusteres.solver.terms.local import Local
from ase_clusteres.solver.terms.nonlocal_ import NonLocal
from ase_clusteres.solver.terms.one_centre.term import OneCentre
from ase_clusteres.solver.terms.term import Term
from ase_clusteres.solver.terms.vv10 import VV10
from ase_clusteres.solver.terms.xc import ExchangeCorrelation

TERMS: tuple[type[Term], ...] = (
    Kinetic,
    Local,
    NonLocal,
    Hartree,
    ExchangeCorrelation,
    ExactExchange,
    OneCentre,
    VV10,
    IonIon,
)
"""In the order in which their energies are listed."""


def terms_of(system: System) -> list[type[Term]]:
    """The terms in the Hamiltonian of ``system``."""
    terms = [term for term in TERMS if term.applies_to(system)]
    terms += [specification.term for specification in system.terms]
    names = [term.name for term in terms]
    if len(set(names)) < len(names):
        raise ValueError(f"Each term needs a name of its own, but they are called {names}.")
    return terms


def fock_interaction(system: System) -> Interaction | None:
    """The interaction in the Fock operator, if a term of ``system`` has one."""
    return next(filter(None, (term.interaction(system) for term in terms_of(system))), None)
