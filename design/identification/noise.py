"""What moves the output besides the input, as a random process, and the exact filter that turns it into white noise.

The process is white sensor noise, plus a drift (a random walk), plus a wandering load that acts through a lag; all of
it may have passed the sensor's own filter. Two differences of such a series have a banded covariance, whatever the
spacing of the samples, so one banded Cholesky factor gives its innovations and its likelihood (after Ansley, 1979).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from loopwright.symbolic.transfer import Real

from .record import Record

LOOSE = 1e8  # times the sensor's variance: the variance of a change that is left free, as across a break
SHORTEST_GAP = 0.05  # of the usual step, for samples that share a time
LOUDEST = 20.0  # rad per sample: a drift or load that reaches this far has drowned the white noise
MAX_COLOUR = 0.9  # a slower filter on the sensor cannot be told from a drift


class NoiseModel(NamedTuple):
    """The process, apart from its scale. The default is white noise, under which a fit is plain least squares.

    Attributes
    ----------
    drift, load
        The frequency, in radians per sample, below which each is stronger than the sensor's noise.
    memory
        The time constant of the lag that the load passes.
    colour
        The pole of the sensor's filter, per sample.
    """

    drift: float = 0.0
    load: float = 0.0
    memory: float = math.inf
    colour: float = 0.0

    @property
    def is_plain(self) -> bool:
        return not (self.drift or self.load)


def faintest(record: Record) -> float:
    """The frequency of a drift or load that no record of this length would show."""
    return 0.3 * record.step / record.covered


class _Bands(NamedTuple):
    scale: Real
    kept: Real
    rate: float
    log_scale: float
    covariances: Real


@lru_cache(maxsize=16)
def _bands(record: Record, memory: float) -> _Bands:
    """The differences' coefficients, and the lower bands of their covariance under each part of the noise."""
    gaps = np.maximum(np.diff(record.time) / record.step, SHORTEST_GAP)
    after_break = [piece.start - 1 for piece in record.pieces[1:]]
    gaps[after_break] = 1.0
    rate = record.step / memory
    # The load gives the output a slope that forgets at this rate. `scale` turns that slope into a gap's change.
    spans = rate * gaps
    scale = gaps * np.sqrt(np.where(spans > 1e-4, 2 * (spans + np.expm1(-spans)) / spans**2, 1.0))
    kept = np.r_[0.0, np.exp(-(spans[1:] + spans[:-1]) / 2)]
    kept[after_break] = 0.0

    def differenced(diagonal: Real, below: Real) -> Real:
        diagonal, below = diagonal / scale**2, np.r_[0.0, below / (scale[1:] * scale[:-1])]
        earlier, earlier_below = np.r_[0.0, diagonal[:-1]], np.r_[0.0, below[:-1]]
        first = below - kept * earlier + kept * np.r_[0.0, kept[:-1]] * earlier_below
        second = -kept * earlier_below
        middle = diagonal - 2 * kept * below + kept**2 * earlier
        return np.column_stack([middle, np.r_[first[1:], 0], np.r_[second[2:], 0, 0]])

    white = np.full(gaps.size, 2.0)
    white[after_break] = LOOSE
    load = np.zeros((gaps.size, 3))
    load[:, 0] = (1 - kept**2) / (2 * rate)
    parts = [differenced(white, -np.ones(gaps.size - 1)), differenced(gaps, np.zeros(gaps.size - 1)), load]
    return _Bands(scale, kept[1:], rate, float(np.log(scale).sum()), np.array(parts))


class Whitener:
    """The filter for one record and one noise. It gives one value less than it takes, since the level is left free.

    ``log_volume`` is the logarithm of the covariance's determinant, which the likelihood needs.
    """

    def __init__(self, record: Record, noise: NoiseModel) -> None:
        bands = self._bands = _bands(record, noise.memory)
        white, drift, load = bands.covariances
        covariance = white + noise.drift**2 * drift + noise.load**2 * (noise.load**2 + bands.rate**2) * load
        # Rounding must not make the matrix indefinite where the noise is white and twice differenced.
        covariance[:, 0] *= 1 + 1e-15
        self._factor, _ = lapack.dpbtrf(covariance.T, lower=1, overwrite_ab=1)
        self._colour, self._record = noise.colour, record
        self._output: Real | None = None
        self.log_volume = 2 * (float(np.log(self._factor[0]).sum()) + bands.log_scale)

    def __call__(self, rows: Real) -> Real:
        """The innovations of each row."""
        changes = rows[:, 1:] - rows[:, :-1]
        if self._colour:
            changes[:, 1:] -= self._colour * changes[:, :-1]
        changes /= self._bands.scale
        changes[:, 1:] -= self._bands.kept * changes[:, :-1]
        return np.asarray(lapack.dtbtrs(self._factor, changes.T, uplo="L", overwrite_b=1)[0].T)

    def with_output(self, rows: Real) -> tuple[Real, Real]:
        """Those of each row, and those of the record's output, which all trials under this noise share."""
        if self._output is not None:
            return self(rows), self._output
        both = self(np.concatenate([rows, self._record.output[None]]))
        self._output = both[-1].copy()
        return both[:-1], self._output


_whitener = lru_cache(maxsize=128)(Whitener)  # every model of a search tries the same grid of noises


@lru_cache(maxsize=8)
def whitener(record: Record, noise: NoiseModel) -> Whitener:
    """The noise's filter. Its memory is rounded to a power of two, so that bands and filters can be reused."""
    steps = min(max(noise.memory / record.step, 1.0), record.covered / record.step)
    return _whitener(
        record, NoiseModel(noise.drift, noise.load, record.step * 2.0 ** round(math.log2(steps)), noise.colour)
    )
