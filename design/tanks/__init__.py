"""Designs for tanks: over a range of levels, scheduled, simulated, and refined on a simulation."""
