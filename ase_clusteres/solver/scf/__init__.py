"""The self-consistent loop, mixing and occupations."""
