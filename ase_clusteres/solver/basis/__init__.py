"""Spherical waves: Bessel functions, real harmonics, index sets and quadrature."""
