"""The ``clusteres`` command."""
