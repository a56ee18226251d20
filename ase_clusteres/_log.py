"""Calculators that release 1 pickled look for their log's class here."""

from ase_clusteres._output.log import Log

__all__ = ["Log"]
