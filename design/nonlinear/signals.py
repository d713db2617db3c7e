"""A nonlinear run's signals by name: every sample, or as few as a plot needs."""

from collections.abc import Iterable, Mapping

import numpy as np

from loopwright.jaxsim.nonlinear_loop import Trace
from loopwright.symbolic.transfer import Real

from .model import Nonlinear
from .simulation import Run

_BUCKETS = 400  # about one for every two pixels of a plot


def named(models: Nonlinear, run: Run, trace: Trace) -> dict[str, Real]:
    """Every signal; the first four are those of a rig's log."""
    signals = {"time": run.time, "setpoint": run.programme.setpoint, "measurement": trace.measurement}
    signals |= {"control": trace.control, "wanted_level": run.wanted, "level": trace.levels[-1]}
    return signals | models.signals(trace) | {"load": run.programme.load}


def thinned(
    columns: Mapping[str, Real],
    stepped: Iterable[str] = ("setpoint", "load"),
    moving: Iterable[str] = ("level", "control"),
) -> dict[str, Real]:
    """The samples at each event, and the extremes of each stretch, so that thinning hides no oscillation."""
    count = len(columns["time"])
    kept = {0, count - 1}
    for name in stepped:
        changes = np.flatnonzero(np.diff(columns[name]))
        kept |= {*changes.tolist(), *(changes + 1).tolist()}
    for bucket in np.array_split(np.arange(count), min(count, _BUCKETS)):
        kept |= {bucket[pick(columns[name][bucket])] for name in moving for pick in (np.argmin, np.argmax)}
    return {name: values[sorted(kept)] for name, values in columns.items()}
