"""Seeded random interacting loops, and their figures by methods that share nothing with the product's.

Stability comes from the eigenvalues of a state-space model with Padé delays, the peaks from a simplex search for the
scales, and the IAE from that model's exact step response.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.optimize import minimize

WOOD_BERRY = [
    ["12.8*exp(-s)/(16.7*s+1)", "-18.9*exp(-3*s)/(21*s+1)"],
    ["6.6*exp(-7*s)/(10.9*s+1)", "-19.4*exp(-3*s)/(14.4*s+1)"],
]
_PADE = 12


class Path(NamedTuple):
    """gain·(lead·s + 1)·exp(−delay·s) over the polynomial ``bottom``, by falling powers."""

    gain: float
    lead: float
    delay: float
    bottom: tuple

    def __call__(self, s):
        return self.gain * (self.lead * s + 1) * np.exp(-self.delay * s) / np.polyval(self.bottom, s)

    @property
    def text(self):
        bottom = "+".join(f"{c!r}*s^{n}" for n, c in enumerate(self.bottom[::-1]))
        return f"{self.gain!r}*({self.lead!r}*s+1)*exp(-{self.delay!r}*s)/({bottom})"


class Loops(NamedTuple):
    """Some outputs are ``integrated``. ``gains`` holds Kp, Ki and Kd, and ``lag`` filters all of K."""

    paths: list
    integrated: np.ndarray
    gains: np.ndarray
    lag: float

    @property
    def plant(self):
        rows = zip(self.paths, self.integrated, strict=True)
        return [[path.text + "/s" * bool(own) for path in row] for row, own in rows]

    @property
    def controller(self):
        rows = self.gains.transpose(1, 2, 0).tolist()
        return [[f"({p!r}+{i!r}/s+{d!r}*s)/({self.lag!r}*s+1)" if i else "0" for p, i, d in row] for row in rows]

    def values(self, s):
        s = np.asarray(s)[:, None, None]
        plant = np.block([[path(s) for path in row] for row in self.paths]) / s ** self.integrated[:, None]
        return plant, (self.gains[0] + self.gains[1] / s + self.gains[2] * s) / (self.lag * s + 1)


def random_loops(seed):
    """Two to four loops with lags, resonances, zeros, missing paths and integrators. Three in ten are unstable."""
    random = np.random.default_rng(seed)
    count, strength = random.choice([2, 2, 3, 4]), random.uniform(0.1, 1.0)
    has_delays = random.random() < 0.85

    def path(own):
        first, second = 10 ** random.uniform(0, 1.3), 10 ** random.uniform(-0.7, 0.5)
        bottom = [
            (first, 1.0),
            (first * second, first + second, 1.0),
            (second**2, random.uniform(0.1, 1) * second, 1.0),
        ]
        bottom = bottom[random.choice(3, p=[0.45, 0.45, 0.1])]
        gain = random.choice([-1, 1]) * (random.uniform(0.7, 1.5) if own else strength * random.uniform(0, 1.5))
        lead = random.uniform(-2, 2) * (len(bottom) > 2 and random.random() < 0.3)
        delay = 10 ** random.uniform(-0.5, 0.6) * has_delays
        return Path(float(gain * (own or random.random() > 0.15)), float(lead), float(delay), tuple(map(float, bottom)))

    paths = [[path(row == column) for column in range(count)] for row in range(count)]
    integrated, gains = random.random(count) < 0.15, np.zeros((3, count, count))
    for loop, own in enumerate(row[k] for k, row in enumerate(paths)):
        lag, delay = own.bottom[-2], own.delay + 0.5
        kp = 0.5 / (delay + lag) if integrated[loop] else lag / delay / 2
        kp *= 10 ** random.uniform(-0.8, 0.5) / own.gain * random.choice([1, -1], p=[0.98, 0.02])
        reset = (8 * (delay + lag) if integrated[loop] else lag + 0.5) * 10 ** random.uniform(-0.4, 0.4)
        gains[:, loop, loop] = kp, kp / reset, kp * delay * random.uniform(0, 0.4) * (random.random() < 0.5)
    if random.random() < 0.4:
        gains = (np.eye(count) + 0.3 * random.normal(size=(count, count))) @ gains
    outputs, inputs = 10 ** random.uniform(-2, 2, (2, count))
    paths = [
        [each._replace(gain=float(each.gain * outputs[i] * inputs[j])) for j, each in enumerate(row)]
        for i, row in enumerate(paths)
    ]
    return Loops(paths, integrated * 1, gains / np.outer(inputs, outputs), float(random.uniform(0.1, 0.4)))


def _fraction(top, bottom):
    """(A, B, C, D) of a proper fraction."""
    top, bottom = np.r_[np.zeros(len(bottom) - len(top)), top] / bottom[0], np.asarray(bottom) / bottom[0]
    a = np.eye(len(bottom) - 1, k=-1)
    a[0] = -bottom[1:]
    return a, np.eye(len(a), 1), (top[1:] - top[0] * bottom[1:])[None], top[0]


def _system(path):
    """The lag, and then the delay as all-pass sections, one for each pair of its Padé poles."""
    a, b, c, _ = _fraction(path.gain * np.array([path.lead, 1.0][not path.lead :]), path.bottom)
    terms = [math.comb(_PADE, n) * math.factorial(2 * _PADE - n) * 1.0 for n in range(_PADE + 1)]
    for pole in (each / path.delay for each in np.roots(terms[::-1]) if each.imag > 0 and path.delay):
        own = np.array([[2 * pole.real, -abs(pole)], [abs(pole), 0.0]])
        a = np.block([[a, np.zeros((len(a), 2))], [np.eye(2, 1) @ c, own]])
        b, c = np.vstack([b, np.zeros((2, 1))]), np.hstack([c, [[4 * pole.real, 0.0]]])
    return a, b, c


def closed_loop(loops):
    """(A, B, C) from loads at the inputs to the outputs."""
    count, unit = len(loops.paths), np.eye(len(loops.paths))
    parts = [(i, j, *_system(path)) for i, row in enumerate(loops.paths) for j, path in enumerate(row) if path.gain]
    a = block_diag(*(part[2] for part in parts))
    b, c = np.vstack([p[3] * unit[p[1]] for p in parts]), np.hstack([unit[:, [p[0]]] * p[4] for p in parts])
    for row in np.flatnonzero(loops.integrated):
        a, b = np.pad(np.vstack([a, c[row]]), ((0, 0), (0, 1))), np.pad(b, ((0, 1), (0, 0)))
        c = np.pad(c, ((0, 0), (0, 1)))
        c[row] = np.eye(len(a))[-1]
    # The controller's states are the filtered outputs and their integrals.
    (kp, ki, kd), lag, none = loops.gains, loops.lag, np.zeros((count, count))
    whole = np.block(
        [
            [a - b @ kd @ c / lag, -b @ (kp - kd / lag), -b @ ki],
            [c / lag, -unit / lag, none],
            [0 * c, unit, none],
        ]
    )
    return whole, np.vstack([b, none, none]), np.hstack([c, none, none])


def is_stable(loops):
    return bool(np.linalg.eigvals(closed_loop(loops)[0]).real.max() < 0)


def load_iae(loops, horizon, steps=4000):
    """For each output and load."""
    a, b, c = closed_loop(loops)
    step, state, total = expm(a * horizon / steps), np.linalg.solve(a, b), 0.0
    for _ in range(steps):
        state = step @ state
        total += abs(c @ state) * horizon / steps
    return total


def least_size(matrix):
    """The least over diagonal D of the largest singular value of D·M·D⁻¹."""

    def size(logs):
        scales = np.exp(np.r_[0.0, logs])
        return np.linalg.norm(matrix * np.outer(scales, 1 / scales), 2)

    found = np.zeros(len(matrix) - 1)
    for _ in range(2):  # a simplex can collapse at a kink
        corners = found + np.vstack([0 * found, np.eye(len(found))])
        found = minimize(size, found, method="Nelder-Mead", options={"initial_simplex": corners, "xatol": 1e-3}).x
    return size(found)


def peak_sensitivity(loops):
    """Ms. The highest point of a grid is looked at again on a finer one."""
    peak, omega = _peak_on(loops, np.geomspace(1e-4, 100, 3000))
    return max(peak, _peak_on(loops, omega * np.linspace(0.995, 1.005, 41))[0])


def _peak_on(loops, omega):
    """Perron's scales give a bound, and only frequencies at which that is higher can hold the peak."""
    g, k = loops.values(1j * omega)
    stack = np.linalg.inv(np.eye(len(loops.paths)) + np.concatenate([g @ k, k @ g]))
    perron = np.linalg.eig(abs(stack) + 1e-12), np.linalg.eig(abs(stack).mT + 1e-12)
    right, left = (abs(each.eigenvectors[range(len(stack)), :, each.eigenvalues.real.argmax(1)]) for each in perron)
    scales = np.sqrt(left / right)
    stack = stack * scales[:, :, None] / scales[:, None]
    bounds, peak = np.linalg.norm(stack, 2, axis=(1, 2)), (1.0, omega[-1])
    for place in np.argsort(-bounds):
        if bounds[place] <= peak[0] * 1.0001:
            break
        peak = max(peak, (least_size(stack[place]), omega[place % len(omega)]))
    return peak
