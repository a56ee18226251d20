"""Excitations and absorption spectra, from time-dependent DFT in linear response."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree

from ase_clusteres._errors import InputError
from ase_clusteres._input import arguments
from ase_clusteres._output import response as words
from ase_clusteres._protocol import engine_of, linear_response_of
from ase_clusteres.calculator import ClusterES
from ase_clusteres.solver.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Absorption", "Excitations", "absorption", "excitations"]

_POINTS_PER_WIDTH = 10
"""Enough to read off a peak's place."""
_DARK = 1e-4
"""A state with a lower strength gets no label in a plot."""


@dataclass(frozen=True, eq=False)
class Excitations:
    """The lowest excited states, ascending, with each partner of a degenerate one.

    Attributes:
        energies: In eV.
        strengths: The oscillator strengths, averaged over directions.
        transition_dipoles: In e Å, (states, 3). Their signs are arbitrary.
        irreps: A Mulliken label for each, in lower case.
        bound: False for a state that only the wall holds, or that lies above the threshold.
        threshold: The ionization threshold in eV, which is minus the HOMO.
    """

    energies: Array
    strengths: Array
    transition_dipoles: Array
    irreps: list[str]
    bound: Array
    threshold: float

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a stick for each level, as high as its partners' strengths together."""
        ax, start = _axes(ax), 0
        for level in words.levels(self.energies, self.irreps):
            energy, strength = self.energies[level].mean(), self.strengths[level].sum()
            ax.vlines(energy, 0, strength, "C1")
            ax.plot(
                energy,
                strength,
                "o",
                color="C1",
                fillstyle="full" if self.bound[start] else "none",
                clip_on=False,
            )
            if strength > _DARK:
                ax.annotate(
                    self.irreps[start],
                    (energy, strength),
                    (0, 6),
                    textcoords="offset points",
                    ha="center",
                )
            start = level.stop
        ax.margins(0.08, 0.12)
        ax.set(xlabel="Photon energy (eV)", ylabel="Oscillator strength", ylim=(0, None))
        _shade_continuum(ax, self.threshold)
        return ax


@dataclass(frozen=True, eq=False)
class Absorption:
    """An absorption spectrum.

    Attributes:
        energies: The photon energies in eV, evenly spaced from 0.
        strength: The oscillator strength per eV at each, averaged over directions.
        threshold: The ionization threshold in eV. Above it, the peaks depend on the sphere.
    """

    energies: Array
    strength: Array
    threshold: float

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the spectrum, on ``ax`` or in a new figure."""
        ax = _axes(ax)
        (line,) = ax.plot(self.energies, self.strength)
        ax.fill_between(
            self.energies, self.strength, color=line.get_color(), alpha=0.2, linewidth=0
        )
        ax.set(xlabel="Photon energy (eV)", ylabel="Oscillator strength per eV")
        ax.set(xlim=self.energies[[0, -1]], ylim=(0, None))
        _shade_continuum(ax, self.threshold)
        return ax


def excitations(atoms: Atoms, count: int = 5, triplet: bool = False) -> Excitations:
    """The ``count`` lowest excitations with ``atoms.calc``, dark ones included.

    With paired spins they are singlets, or else triplets. With spin, they keep the moment. The
    turning of an open orbital within its degenerate level is no excitation, and is left out.
    """
    arguments.check_count(count)
    calc = _calculator(atoms)
    with linear_response_of(calc, atoms) as linear:
        arguments.check_excitable(linear.found, triplet)
        states, threshold = linear.excitations(int(count), bool(triplet))
    energies = np.array([state.energy for state in states])
    dipoles = np.array([state.dipole for state in states])
    found = Excitations(
        energies * Hartree,
        2 / 3 * energies * np.square(dipoles).sum(axis=1),
        dipoles * Bohr,
        [state.label for state in states],
        np.array([state.is_bound(threshold) for state in states]),
        threshold * Hartree,
    )
    log = engine_of(calc).log
    log.write(words.excitation_lines(found.energies, found.strengths, found.irreps, found.bound))
    for doubt in words.unbound_states(found.energies, found.bound, found.threshold):
        log.warn(doubt)
    for energy in found.energies[~found.bound & (found.energies < found.threshold)][:1]:
        for doubt in words.cramped_by_field(linear.found, energy, "Some states may lie too high"):
            log.warn(doubt)
    return found


def absorption(atoms: Atoms, emax: float = 10.0, width: float = 0.1) -> Absorption:
    """The spectrum up to ``emax`` with ``atoms.calc``, in eV. The log shows its progress.

    Each excitation is a Gaussian with the standard deviation ``width``, as in GPAW. From 5 eV above
    the ionization threshold on, the width grows by a tenth of the further energy.
    """
    arguments.check_spectrum(emax, width)
    calc = _calculator(atoms)
    with linear_response_of(calc, atoms) as linear:
        spectrum = linear.spectrum(emax / Hartree, width / Hartree)
    energies = np.linspace(0, emax, round(_POINTS_PER_WIDTH * emax / width) + 1)
    strength = spectrum.strength(energies / Hartree) / Hartree
    found = Absorption(energies, strength, spectrum.threshold * Hartree)
    for doubt in (
        *words.above_threshold("The spectrum reaches", emax, found.threshold),
        *words.cramped_by_field(linear.found, emax, "The upper peaks may depend on the sphere"),
    ):
        engine_of(calc).log.warn(doubt)
    return found


def _calculator(atoms: Atoms) -> ClusterES:
    if not isinstance(calc := getattr(atoms, "calc", None), ClusterES):
        raise InputError("Give atoms whose calculator is a ClusterES: set atoms.calc first.")
    return calc


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _shade_continuum(ax: "Axes", threshold: float) -> None:
    low, high = ax.get_xlim()
    if threshold < high:
        label = "above the ionization threshold"
        ax.axvspan(max(threshold, low), high, color="0.92", zorder=0, label=label)
        ax.set_xlim(low, high)
        ax.legend(loc="upper left")
