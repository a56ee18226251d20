"""Internal coordinates, a model of the Hessian in them, and the steps of a relaxation."""
