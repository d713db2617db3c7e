"""Tanks: their description, its file format, and the formulas derived from it."""
