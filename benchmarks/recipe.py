"""The usual Python recipe on Grimholt and Skogestad's case, which Loopwright's speed is measured against.

python-control simulates an eighth-order Padé model of the delay, and SLSQP differentiates by finite differences.
"""

import control
import numpy as np
from scipy.optimize import minimize

LIMIT = 1.3
FILTER = 0.001
START = (0.2, 0.02, 0.3)
TIME = np.linspace(0, 25, 2500)
S = 1j * np.logspace(-2, 2, 500)


def design() -> np.ndarray:
    """Kp, Ki and Kd with the least load IAE at Ms = Mt = 1.3."""
    model = control.tf(*control.pade(1, 8)) * control.tf([1], [1, 1])
    exact = np.exp(-S) / (S + 1)

    def pid(gains: np.ndarray) -> control.TransferFunction:
        kp, ki, kd = gains
        return control.tf([kd, kp, ki], [FILTER, 1, 0])

    def load_iae(gains: np.ndarray) -> float:
        response = control.step_response(control.feedback(model, pid(gains)), TIME)
        return float(np.trapezoid(np.abs(response.outputs), TIME))

    def room(gains: np.ndarray) -> np.ndarray:
        sensitivity = 1 / (1 + exact * pid(gains)(S))
        return LIMIT - np.abs(np.concatenate([sensitivity, 1 - sensitivity]))

    limits = {"type": "ineq", "fun": room}
    return minimize(load_iae, START, method="SLSQP", bounds=[(0, None)] * 3, constraints=limits).x


if __name__ == "__main__":
    print(design())
