"""What is computed from a ground state."""
