"""Where fits start: a global scan over shapes and delays, on an even grid."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from loopwright.symbolic.transfer import Real

from .estimate import Account
from .models import MODELS, Model, Shape, ringing
from .record import MIN_SAMPLES, Record
from .refinement import longest_delay
from .simulation import filtered

SCAN_RANGE = (128, 4096)  # points of the even grid
LAGS_PER_DECADE = 3  # and twice as many periods, since a resonance is narrow
EQUAL_FIT = 0.02  # a periodic input fits several delays; those within this share of the best misfit count as equal


def lags(record: Record) -> list[tuple[Model, Shape]]:
    """First-order shapes, from faster than a sample to an integrator in all but name."""
    low, high = record.step / 3, 10 * record.duration
    return [
        (MODELS["fopdt"], (lag,))
        for lag in np.geomspace(low, high, int(LAGS_PER_DECADE * np.log10(high / low))).tolist()
    ]


def resonances(record: Record) -> list[tuple[Model, Shape]]:
    """Ringing shapes, with periods from a few samples to the record's length."""
    low, high = 0.7 * record.step, max(record.duration / 6, record.step)
    times = np.geomspace(low, high, 1 + int(2 * LAGS_PER_DECADE * np.log10(high / low)))
    return [(MODELS["sopdt"], ringing(each, 0.2)) for each in times.tolist()]


def scan(
    record: Record,
    shapes: Sequence[tuple[Model, Shape]],
    sign: float = 0.0,
    cutoffs: Sequence[float] = (0.0,),
    longest: float = np.inf,
) -> list[Account]:
    """For each cutoff, the shape and delay that fit best once slower changes are filtered out.

    A cutoff is in radians per sample. With a ``sign``, only gains of that sign count, and no delay is beyond the
    ``longest``. For one shape, the misfit at every delay at once follows from correlations, which the FFT gives.
    """
    record = _busiest_piece(record)
    size = int(np.clip(round(record.duration / record.step) + 1, *SCAN_RANGE))
    time = np.linspace(0.0, record.duration, size)
    output = np.asarray(np.interp(time, record.time, record.output) / record.spread)
    delays = int(min(longest_delay(record), longest) / time[1]) + 1
    drive = (np.asarray(each, dtype=float).tobytes() for each in (time, record.switches, record.levels))
    bank = _bank(*drive, tuple(shapes), delays)
    found = []
    for cutoff in cutoffs:
        misfits = bank.misfits(output, float(np.exp(-cutoff * time[1] / record.step)) if cutoff else None, sign)
        best = misfits.min(axis=0)
        column = int(np.argmax(best <= best.min() + EQUAL_FIT * min(abs(best.min()), best.max() - best.min())))
        while column + 1 < best.size and best[column + 1] < best[column]:
            column += 1
        found.append(Account(*shapes[int(np.argmin(misfits[:, column]))], float(time[column])))
    return found


def _busiest_piece(record: Record) -> Record:
    """The piece in which the signals move most, since an even grid cannot span a long gap."""
    if len(record.pieces) == 1:
        return record
    parts = [record.part(piece.start, piece.stop) for piece in record.pieces]
    usable = [part for part in parts if part.time.size >= MIN_SAMPLES and part.switches.size > 1 and part.duration]
    return max(usable, key=lambda part: part.spread * float(np.ptp(part.levels)), default=record)


class _Correlator:
    """Responses, each at every delay, beside a multiple of the unit vector ``level``."""

    def __init__(self, level: Real, responses: Real, delays: int) -> None:
        self._level, self._delays = level, delays
        self._length = fft.next_fast_len(level.size + delays, real=True)
        self._spectra = np.conj(fft.rfft(responses, self._length))
        whole = np.cumsum(responses**2, axis=1)[:, ::-1][:, :delays]
        self._energy = whole - self._along(level) ** 2
        self._shows = self._energy > 1e-9 * whole[:, :1]  # below this the difference above is rounding error

    def _along(self, signal: Real) -> Real:
        return np.asarray(fft.irfft(fft.rfft(signal, self._length) * self._spectra, self._length)[:, : self._delays])

    def misfits(self, output: Real, sign: float) -> Real:
        """The least sum of squares of each."""
        output = output - (self._level @ output) * self._level
        along = self._along(output)
        usable = self._shows & (along * sign >= 0)
        return np.asarray(output @ output - np.divide(along**2, self._energy, out=np.zeros(along.shape), where=usable))


class _Bank:
    """All of a scan that does not depend on the output. The arrays come as bytes, so that equal ones share a bank."""

    def __init__(
        self, time: bytes, switches: bytes, levels: bytes, shapes: tuple[tuple[Model, Shape], ...], delays: int
    ) -> None:
        even = Record(np.frombuffer(time), np.frombuffer(time), np.frombuffer(switches), np.frombuffer(levels))
        self._rows = np.array(
            [np.ones(even.time.size), *(model.forced(even, shape, 0.0)[0] for model, shape in shapes)]
        )
        self._delays = delays
        self._correlators: dict[float | None, _Correlator] = {}

    def misfits(self, output: Real, pole: float | None, sign: float) -> Real:
        """Of each shape at each delay, behind a high-pass filter with this ``pole`` if there is one."""

        def passed(rows: Real) -> Real:
            return rows if pole is None else filtered([1.0, -1.0], [1.0, -pole], rows)

        if pole not in self._correlators:
            rows = passed(self._rows)
            self._correlators[pole] = _Correlator(rows[0] / np.linalg.norm(rows[0]), rows[1:], self._delays)
        return self._correlators[pole].misfits(passed(output), sign)


_bank = lru_cache(maxsize=4)(_Bank)  # a search scans again whenever it has taken an upset out of the output
