"""A basis and a grid as tables, and functions on the atoms expanded in them."""
