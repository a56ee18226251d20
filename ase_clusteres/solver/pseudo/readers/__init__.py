"""Readers of pseudopotential files, one module for each format; ``detect`` chooses among them."""
