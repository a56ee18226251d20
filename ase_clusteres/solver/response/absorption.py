"""From poles to a spectrum, and the frequencies at which they must be converged for it."""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.response.driven import Poles

_SPACING = 2.0
"""In widths. Between samples this close, the error of a spectrum is hardly larger than at them."""
_SHARP_CONTINUUM, _GROWTH = 5 / 27.2, 0.1
"""From this far above the threshold, in Ha, the width grows by this share of the further energy.
Finer lines there would only be those of the wall, and would take many more steps."""


def _widths(frequencies: Array | float, width: float, threshold: float) -> Array:
    return width + _GROWTH * np.maximum(frequencies - threshold - _SHARP_CONTINUUM, 0)


def sample_frequencies(highest: float, width: float, threshold: float) -> Array:
    """ω + i width, from 0 to past ``highest``."""
    samples = [1j * width]
    while samples[-1].real < highest + samples[-1].imag:
        frequency = samples[-1].real + _SPACING * samples[-1].imag
        samples.append(complex(frequency, _widths(frequency, width, threshold).item()))
    return np.array(samples)


@dataclass(frozen=True, eq=False)
class Broadened:
    """Poles as Gaussians. Those past the samples stand for all the rest, and keep its sum rules."""

    poles: Poles
    width: float
    threshold: float

    def strength(self, frequencies: Array) -> Array:
        """The oscillator strength per unit of energy, averaged over directions."""
        total, places = np.zeros_like(frequencies), np.sqrt(np.maximum(self.poles.squares, 0))
        widths = _widths(places, self.width, self.threshold)
        for place, width, strength in zip(places, widths, self.poles.strengths, strict=True):
            total += strength / width * np.exp(-(((frequencies - place) / width) ** 2) / 2)
        return total / np.sqrt(2 * np.pi)
