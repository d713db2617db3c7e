"""Models from recorded data: arrays in, a model out.

``fit(examine(Record.of(time, input, output)), "fopdt")`` gives ``.plant``, ``.parameters`` and ``.intervals``.
"""

from .examination import examine
from .fitting import Fit, fit
from .record import Record

__all__ = ["Fit", "Record", "examine", "fit"]
