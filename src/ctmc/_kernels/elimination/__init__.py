"""Elimination without subtraction, and the orders in which to do it."""
