"""Pseudopotentials: one model, a reader for each format, and the isolated atom."""
