"""Typed Cython kernels. They trust their input: Python has validated it."""
