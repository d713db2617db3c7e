"""Models from recorded data: arrays in, a model out.

``fit(Record.of(time, input, output), "fopdt")`` gives ``.plant``, ``.parameters``, ``.intervals`` and ``.rmse``.
"""

from loopwright.design.identification.fitting import Fit, fit
from loopwright.design.identification.record import Record

__all__ = ["Fit", "Record", "fit"]
