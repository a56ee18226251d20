"""Races against other codes, and the scaling."""
