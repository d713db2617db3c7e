"""The solvers. Each takes the same problem and proposes parameters; verification decides."""
