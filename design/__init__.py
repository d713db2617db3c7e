"""Decisions: specification, solvers, verification, tuning rules, trade-off curves and identification."""
