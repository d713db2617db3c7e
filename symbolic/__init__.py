"""Formulas: the transfer-function grammar, tanks, and controller families with their sensitivities."""
