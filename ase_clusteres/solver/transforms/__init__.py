"""Transforms between coefficients and the grid."""
