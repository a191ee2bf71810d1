"""Turns JAX traces into LLVM text, for the two targets `simd` and `cuda`."""
