"""Optimized norm-conserving Vanderbilt potentials: D. R. Hamann, Phys. Rev. B 88, 085117 (2013)."""
