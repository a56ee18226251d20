"""The terms of the energy, one file each. ``term`` has their protocol, ``catalogue`` their list."""
