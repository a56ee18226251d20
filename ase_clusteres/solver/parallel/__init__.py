"""The process grid and threads. Serial is the 1 x 1 grid."""
