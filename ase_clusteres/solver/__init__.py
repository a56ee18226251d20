"""The Kohn-Sham solver: Hartree atomic units and plain arrays. Internal; it may change."""
