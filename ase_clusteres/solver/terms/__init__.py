"""The terms of the energy, one file each: its energy, its operator and its force."""
