"""Iterative solvers for chains that are too wide to eliminate."""
