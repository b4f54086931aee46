"""The distribution at a finite time."""
