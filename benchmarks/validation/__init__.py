"""Accuracy, against other codes and against converged results."""
