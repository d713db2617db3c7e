"""Figures. Each module draws one kind of result from its data alone, with ``figures(data)``."""
