"""Kernels: small Python functions that LLVM compiles to this processor's vector instructions."""
