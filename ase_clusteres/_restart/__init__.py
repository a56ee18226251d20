"""Restart files. ``docs/ces-format.md`` defines the format, which every release must read."""
