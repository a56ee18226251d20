"""Measurements of speed and accuracy. Run each from the repository's root, with ``python -m``."""
