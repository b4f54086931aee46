"""The unit that is read only at inspections."""
