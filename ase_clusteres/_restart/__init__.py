"""Restart files. ``docs/restart.md`` defines the format, which every release must read."""
