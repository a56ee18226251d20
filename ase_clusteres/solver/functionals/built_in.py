"""The functionals that need no library."""

import re
from functools import partial
from typing import Any

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import exchange, lda, lyp, pbe, r2scan
from ase_clusteres.solver.functionals.compiled import Compiled
from ase_clusteres.solver.functionals.gas import Correlation, Energy, Gas, Spin
from ase_clusteres.solver.functionals.model import Functional, Interaction
from ase_clusteres.solver.functionals.semilocal import Semilocal

SHARES = {"PBE0": 0.25, "B3LYP": 0.2}
"""The hybrids that may be given another share of exact exchange, and their own."""
_WITH_SHARE = re.compile(rf"({'|'.join(SHARES)})\(exact_exchange=([01]\.\d+|\d(?:\.\d+)?e-\d+)\)")


def _semilocal(enhancement: exchange.Enhancement | None, correlation: Correlation) -> Semilocal:
    return Semilocal(partial(exchange.energy, enhancement=enhancement), correlation)


def _pbe_like(enhancement: exchange.Enhancement, beta: float = pbe.BETA) -> Semilocal:
    return _semilocal(enhancement, partial(pbe.correlation, beta=beta))


def _pbe0_exchange(s2: Array, share: float) -> tuple[Array, Array]:
    factor, slope = exchange.pbe(s2)
    return (1 - share) * factor, (1 - share) * slope


def _b3lyp_exchange(s2: Array, share: float) -> tuple[Array, Array]:
    """Exact exchange replaces the local part alone, as it does in B3LYP*."""
    factor, slope = exchange.becke88(s2)
    return 0.28 - share + 0.72 * factor, 0.72 * slope


def _b3lyp_correlation(gas: Gas, spin: Spin | None) -> Energy:
    return 0.19 * lda.vwn_rpa(gas, spin) + 0.81 * lyp.correlation(gas, spin)


def _nothing(gas: Gas, spin: Spin | None = None) -> Energy:
    return Energy(0 * gas.density, 0 * gas.density)


def _functional(name: str, formula: Semilocal, **traits: Any) -> Functional:
    return Functional(name, Compiled(name, formula), **traits)


PBE = _functional("PBE", _pbe_like(exchange.pbe), is_gga=True)
_on_pbe = partial(_functional, is_gga=True, stand_in=PBE)
_own = partial(_on_pbe, has_own_cores=True)


def name_with_share(hybrid: str, share: float) -> str:
    """That of one of ``SHARES`` with this share of exact exchange."""
    return hybrid if share == SHARES[hybrid] else f"{hybrid}(exact_exchange={float(share)!r})"


def _hybrid(parent: str, share: float) -> Functional:
    """PBE0 is that of Adamo and Barone, J. Chem. Phys. 110, 6158 (1999), and B3LYP that of Stephens
    et al., J. Phys. Chem. 98, 11623 (1994)."""
    if parent == "PBE0":
        formula = _pbe_like(partial(_pbe0_exchange, share=share))
    else:
        formula = _semilocal(partial(_b3lyp_exchange, share=share), _b3lyp_correlation)
    exact = Interaction(share) if share else None
    return _on_pbe(name_with_share(parent, share), formula, exact_exchange=exact)


FUNCTIONALS = (
    _functional("LDA", _semilocal(None, lda.perdew_zunger)),
    _functional("PW92", _semilocal(None, lda.PW92)),
    _functional("VWN", _semilocal(None, lda.VWN)),
    PBE,
    # Perdew et al., Phys. Rev. Lett. 100, 136406 (2008).
    _functional("PBEsol", _pbe_like(partial(exchange.pbe, mu=10 / 81), beta=0.046), is_gga=True),
    # Zhang and Yang, Phys. Rev. Lett. 80, 890 (1998).
    _functional("revPBE", _pbe_like(partial(exchange.pbe, kappa=1.245)), is_gga=True),
    _functional("RPBE", _pbe_like(exchange.rpbe), is_gga=True),
    _functional("BLYP", _semilocal(exchange.becke88, lyp.correlation), is_gga=True),
    _own("r2SCAN", Semilocal(r2scan.exchange, r2scan.correlation), is_meta=True, is_sharp=True),
    *(_hybrid(parent, share) for parent, share in SHARES.items()),
    _own("HF", Semilocal(_nothing, _nothing), exact_exchange=Interaction(1.0)),
)


def named(name: str) -> Functional | None:
    """The one of that name, in any letter case."""
    if (changed := _WITH_SHARE.fullmatch(name)) and float(changed[2]) <= 1:
        return _hybrid(changed[1], float(changed[2]))
    return next((each for each in FUNCTIONALS if each.name.lower() == name.lower()), None)
