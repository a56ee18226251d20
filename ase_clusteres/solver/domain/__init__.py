"""From the physical system to its sphere, basis and grid."""
