"""Simulating any model, and judging the estimates."""
