"""What the user asks of a discretization."""

from dataclasses import dataclass

SHARES = {"cutoff": 0.45, "angular": 0.14, "azimuthal": 0.04, "radius": 0.08, "grid": 0.08}
"""Each error's part of the accuracy."""


@dataclass(frozen=True)
class Request:
    """What the user asked for. Whatever is None follows from ``accuracy``."""

    accuracy: float
    """For each atom."""
    ecut: float | None = None
    lmax: int | None = None
    nradial: int | None = None
    vacuum: float | None = None
    radius: float | None = None
    center: tuple[float, ...] | None = None
    oversampling: float | None = None
    quadrature: str | None = None
    symmetry: float | None = None
    """The tolerance, or None to use no symmetry."""
    mmax: int | None = None
    axis: tuple[float, ...] | None = None
    """The direction about which m is counted."""

    def fixes(self, error: str) -> str | None:
        """The parameter, if the user gave it, that decides one of the errors in ``SHARES``."""
        names = {
            "cutoff": ("ecut", "nradial"),
            "angular": ("lmax",),
            "azimuthal": ("mmax",),
            "radius": ("vacuum", "radius"),
            "grid": ("oversampling",),
        }
        return next((name for name in names[error] if getattr(self, name) is not None), None)
