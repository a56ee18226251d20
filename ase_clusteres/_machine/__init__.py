"""The cores, the memory and the MPI ranks that a calculation runs on."""
