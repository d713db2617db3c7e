"""Free-running responses of the models' parts to a record's input, for any sampling and any real delay."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.linalg import lapack

from loopwright.symbolic.transfer import Real

from .record import Record

FORGOTTEN = 200.0  # time constants; exp(−200) is nothing, and smaller numbers make the processor slow
MANY = 300  # times, from which it pays to look for equal ones
TALBOT_NODES = 24  # gives about ten digits in float64
KNOTS_PER_DECADE = 60  # of the spline through a fractional step response: errors near 1e-7
CELLS_PER_SAMPLE = 4  # at the most, or a long gap in a short record would ask for a vast grid
GRID_RANGE = (2048, 2**20)  # cells of the even grid on which a fractional response is convolved


def decay(rate: complex, time: Real) -> NDArray[np.inexact]:
    """exp(−rate·time)."""
    return np.asarray(np.exp(-rate * np.minimum(time, FORGOTTEN / rate.real)))


def _repeated_decay(rate: complex, time: Real) -> NDArray[np.inexact]:
    """The same. Complex exponentials are slow, so a run of equal times, as a busy input gives, shares one."""
    if rate.imag and time.size > MANY:
        begins = np.ones(time.size + 1, dtype=bool)
        np.not_equal(time[1:], time[:-1], out=begins[1:-1])
        if 2 * np.count_nonzero(begins) < time.size:
            (edges,) = begins.nonzero()
            return decay(rate, time[edges[:-1]]).repeat(edges[1:] - edges[:-1])
    return decay(rate, time)


def _states(kept: NDArray[np.inexact], inputs: Real) -> NDArray[np.inexact]:
    """x[k+1] = kept[k]·x[k] + (1 − kept[k])·u[k] from 0: a bidiagonal system, which LAPACK solves in one pass."""
    bands = np.zeros((2, kept.size + 1), dtype=kept.dtype, order="F")
    np.negative(kept, out=bands[1, :-1])
    drive = np.zeros(kept.size + 1, dtype=kept.dtype)
    np.multiply(1 - kept, inputs, out=drive[1:])
    solve = lapack.ztbtrs if kept.dtype.kind == "c" else lapack.dtbtrs
    return np.asarray(solve(bands, drive, "L", "N", "U", 1)[0])


@lru_cache(maxsize=16, typed=True)  # a trial of the delay keeps the lags
def _trailing(record: Record, rate: complex) -> NDArray[np.inexact]:
    """How far a stable lag is from each level of the input as that begins."""
    return np.asarray(_states(_repeated_decay(rate, record.dwells), record.moves[:-1]) - record.moves)


def filtered(top: ArrayLike, bottom: ArrayLike, rows: ArrayLike) -> Real:
    """Each row through a difference equation, from rest. SciPy's ``lfilter`` takes half a second to import."""
    signals, (first, *_) = np.atleast_2d(np.asarray(rows, dtype=float)), np.asarray(bottom)
    size = signals.shape[1]
    drive = np.array([np.convolve(row, np.asarray(top) / first)[:size] for row in signals])
    bands = np.tile(np.asarray(bottom) / first, (size, 1)).T
    return np.asarray(lapack.dtbtrs(bands, drive.T, uplo="L", diag="U", overwrite_b=1)[0].T).reshape(np.shape(rows))


class Delayed:
    """A record's input as its samples see it after a delay, and the exact responses to it from rest."""

    def __init__(self, record: Record, delay: float) -> None:
        self._record, self._delay = record, delay
        time = np.maximum(record.time - delay, 0.0)
        # A switch acts only after its own instant: a sample cannot answer to a move that was made on seeing it.
        self._segment = record.switches[1:].searchsorted(time)
        self._since = time - record.switches[self._segment]
        self._target = record.moves[self._segment]

    def lag(self, rate: complex) -> NDArray[np.inexact]:
        """The response of rate/(s + rate). The rate may be complex.

        An unstable lag is run backwards in time. That gives its one response that stays bounded, as it does under a
        controller.
        """
        record, moves = self._record, self._record.moves
        if rate.real > 0:
            return np.asarray(
                self._target + _trailing(record, rate)[self._segment] * _repeated_decay(rate, self._since)
            )
        states = moves[-1] + _states(decay(-rate, record.dwells[::-1]), moves[-2::-1] - moves[-1])[::-1]
        following = np.minimum(self._segment + 1, moves.size - 1)
        until = np.maximum(record.switches[following] - record.time + self._delay, 0.0)
        return np.asarray(self._target + (states[following] - self._target) * decay(-rate, until))

    def integral(self) -> Real:
        """The response of 1/s."""
        return np.asarray(self._record.areas[self._segment] + self._target * self._since)


delayed = lru_cache(maxsize=4)(Delayed)  # most trials of a fit change a lag, and keep the delay


def fractional_step(order: float, time: Real) -> Real:
    """The step response of 1/(s^order + 1), which is 1 − E(−t^order) with Mittag-Leffler's E, for 0 < order < 2.

    The poles' part is in closed form. The rest is inverted on the fixed Talbot contour (Abate and Valkó, 2004).
    """
    positive = time[time > 0]
    response = np.zeros(time.shape)
    if not positive.size:
        return response
    low, high = np.floor(np.log10(positive.min())), np.floor(np.log10(positive.max())) + 1
    if order > 1:
        response[time > 0] = -2 / order * decay(-complex(np.exp(1j * np.pi / order)), positive).real
    response[time > 0] += _without_poles(order, low, high)(np.log(positive))
    return response


@lru_cache(maxsize=8)  # a trial of the lag or the delay keeps the order
def _without_poles(order: float, low: float, high: float) -> Callable[[Real], Real]:
    """That rest, as a function of the time's logarithm between these powers of ten."""
    from scipy.interpolate import CubicSpline

    knots = np.logspace(low, high, int(high - low) * KNOTS_PER_DECADE + 1)
    angle = np.arange(1, TALBOT_NODES) * np.pi / TALBOT_NODES
    cotangent = 1 / np.tan(angle)
    contour = 0.4 * TALBOT_NODES * np.r_[1.0, angle * (cotangent + 1j)]
    weights = 0.4 * np.exp(contour) * np.r_[0.5, 1 + 1j * (angle * (1 + cotangent**2) - cotangent)]
    s = contour / knots[:, None]
    values = 1 / (s * (s**order + 1))
    if order > 1:
        pole = complex(np.exp(1j * np.pi / order))
        values += (1 / (s - pole) + 1 / (s - pole.conjugate())) / order
    spline: Callable[[Real], Real] = CubicSpline(np.log(knots), (values @ weights).real / knots)
    return spline


def fractional_lag(record: Record, time_constant: float, order: float, delay: float) -> Real:
    """The response of exp(−delay·s)/((time_constant·s)^order + 1) from rest.

    Such a lag remembers all its past, so its step response is convolved with the input's changes on an even grid.
    The delay is in that step response: the result is exact at evenly spaced samples, and interpolated at others.
    """
    samples = record.duration / record.step
    most = min(CELLS_PER_SAMPLE * max(record.time.size, GRID_RANGE[0]), GRID_RANGE[1])
    cell = max(record.step / np.ceil(GRID_RANGE[0] / samples), record.duration / most)
    edges = cell * np.arange(int(record.duration / cell) + 2, dtype=np.float64)
    changes = np.diff(record.mean_moves(edges), prepend=0.0)
    size = fft.next_fast_len(2 * edges.size, real=True)
    step = fractional_step(order, (edges - delay) / time_constant)
    response = fft.irfft(fft.rfft(changes, size) * fft.rfft(step, size), size)[: edges.size]
    return np.asarray(np.interp(record.time, edges, response))
