"""Searching and tabulating the designs of any model."""
