"""Point groups, their representations, and the harmonics adapted to them."""
