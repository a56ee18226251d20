"""What a functional that needs the orbitals makes of the true ones, within each atom's core."""
