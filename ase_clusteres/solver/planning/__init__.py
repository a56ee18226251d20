"""The choice of a sphere, a basis and a grid for an accuracy, and what they will cost."""
