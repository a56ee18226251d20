"""Exchange and correlation: the built-in functionals by name, and libxc's through them."""

from functools import partial

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import exchange, lda, libxc, lyp, pbe, r2scan
from ase_clusteres.solver.functionals.gas import Correlation, Energy, Gas, Spin
from ase_clusteres.solver.functionals.model import Functional, Interaction
from ase_clusteres.solver.functionals.semilocal import Semilocal

__all__ = ["Functional", "Interaction", "functional"]


def _semilocal(enhancement: exchange.Enhancement | None, correlation: Correlation) -> Semilocal:
    return Semilocal(partial(exchange.energy, enhancement=enhancement), correlation)


def _pbe_like(enhancement: exchange.Enhancement, beta: float = pbe.BETA) -> Semilocal:
    return _semilocal(enhancement, partial(pbe.correlation, beta=beta))


def _pbe0_exchange(s2: Array) -> tuple[Array, Array]:
    factor, slope = exchange.pbe(s2)
    return 0.75 * factor, 0.75 * slope


def _b3lyp_exchange(s2: Array) -> tuple[Array, Array]:
    factor, slope = exchange.becke88(s2)
    return 0.08 + 0.72 * factor, 0.72 * slope


def _b3lyp_correlation(gas: Gas, spin: Spin | None) -> Energy:
    return 0.19 * lda.vwn_rpa(gas, spin) + 0.81 * lyp.correlation(gas, spin)


def _nothing(gas: Gas, spin: Spin | None = None) -> Energy:
    return Energy(0 * gas.density, 0 * gas.density)


_PBE = Functional("PBE", _pbe_like(exchange.pbe), is_gga=True)
_on_pbe = partial(Functional, is_gga=True, stand_in=_PBE)
_FUNCTIONALS = (
    Functional("LDA", _semilocal(None, lda.perdew_zunger)),
    Functional("PW92", _semilocal(None, lda.PW92)),
    Functional("VWN", _semilocal(None, lda.VWN)),
    _PBE,
    # Perdew et al., Phys. Rev. Lett. 100, 136406 (2008).
    Functional("PBEsol", _pbe_like(partial(exchange.pbe, mu=10 / 81), beta=0.046), is_gga=True),
    # Zhang and Yang, Phys. Rev. Lett. 80, 890 (1998).
    Functional("revPBE", _pbe_like(partial(exchange.pbe, kappa=1.245)), is_gga=True),
    Functional("RPBE", _pbe_like(exchange.rpbe), is_gga=True),
    Functional("BLYP", _semilocal(exchange.becke88, lyp.correlation), is_gga=True),
    _on_pbe("r2SCAN", Semilocal(r2scan.exchange, r2scan.correlation), is_meta=True, is_sharp=True),
    # Adamo and Barone, J. Chem. Phys. 110, 6158 (1999).
    _on_pbe("PBE0", _pbe_like(_pbe0_exchange), exact_exchange=Interaction(0.25)),
    # Stephens et al., J. Phys. Chem. 98, 11623 (1994).
    _on_pbe(
        "B3LYP", _semilocal(_b3lyp_exchange, _b3lyp_correlation), exact_exchange=Interaction(0.2)
    ),
    _on_pbe("HF", Semilocal(_nothing, _nothing), exact_exchange=Interaction(1.0)),
)


def functional(name: str) -> Functional:
    """The functional of that name, in any letter case."""
    for candidate in _FUNCTIONALS:
        if isinstance(name, str) and candidate.name.lower() == name.lower():
            return candidate
    try:
        return libxc.functional(str(name), _PBE)
    except LookupError as error:
        names = ", ".join(candidate.name for candidate in _FUNCTIONALS)
        raise ValueError(f"unknown functional {name!r}; choose one of {names}. {error}") from None
