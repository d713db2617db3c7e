"""Output on a console or in a file whose code page has no Greek."""

import io
import sys

import pytest

from loopwright.cli import main
from loopwright.system.spelling import SPELLED


@pytest.mark.parametrize(
    ("encoding", "text", "shown"),
    [
        ("cp1252", "λ 1.1, μ 0.9, Ms ≤ 1.6 ± 0.1", "lambda 1.1, mu 0.9, Ms <= 1.6 ± 0.1"),
        ("ascii", "−3 °C, m³, Δω, τ₁, 时", "-3  degC, m^3, Deltaomega, tau1, \\u65f6"),
    ],
)
def test_what_a_code_page_lacks_is_spelled_out(encoding, text, shown):
    assert text.encode(encoding, SPELLED).decode(encoding) == shown


def test_the_two_orders_can_be_told_apart_on_windows(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["analyze", "1/(s+1)^2", "(1+0.5/s^1.1+0.2*s^0.8)/(0.1*s+1)"]) == 0
    shown = sys.stdout.buffer.getvalue().decode("cp1252")
    assert ("lambda=1.1" in shown, "mu=0.8" in shown, "?" in shown) == (True, True, False)
