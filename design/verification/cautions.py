"""What a user should know about a verified loop, beyond its figures."""

import math
from collections.abc import Iterator

from loopwright.base.notices import Notice, notices

from ..controllers.controller import CUSTOM, Controller
from .metrics import Metrics
from .verdict import Verdict

_VANISHED = 1e-3  # an integral term this small beside the rest, at crossover, takes ages to remove an offset
_FRAGILE = 0.2  # a delay margin below this share of the delay, which is what a predictor is held to by default
_SLOW_SAMPLING = 0.5  # crossover frequency times sample time


def cautions(verdict: Verdict, metrics: Metrics, sample_time: float | None, tuned: bool) -> list[Notice]:
    """Warnings, each a sentence or two with its remedy."""
    if not verdict.stable:
        return []
    tails = notices("accuracy", _tails(verdict, metrics))
    return [*_controller(verdict, metrics, tuned), *tails, *_margins(verdict, metrics, sample_time)]


def _controller(verdict: Verdict, metrics: Metrics, tuned: bool) -> Iterator[Notice]:
    controller = verdict.controller
    if math.isinf(metrics.mks):
        text = f"The noise gain ‖KS‖∞ is unbounded, so noise is amplified without limit. {_quieter(controller, tuned)}"
        yield Notice(text, "unfiltered", "filter")
    if controller.family == CUSTOM or not tuned:
        return
    terms, omega = controller.terms, metrics.crossover_frequency
    weak = abs(terms.ki) <= _VANISHED * abs(terms.kp) * omega**terms.lam if omega > 0 else not terms.ki
    if weak and {"ki", "ti"} & set(controller.parameters):
        text = "The integral action has vanished, so a load will leave an offset for a very long time or for good."
        remedy = "Only the load of --disturbance can do without it." if verdict.load else "Use --objective both."
        yield Notice(f"{text} {remedy}", "offset")
    short = 0 < terms.filter * omega < 0.01 and terms.filter < abs(terms.kd / (terms.kp or 1)) / 50
    if "tf" in controller.parameters and short:
        text = f"The filter has all but vanished, and the noise gain is {metrics.mks:.4g}. Lower it with --mks."
        yield Notice(text, "noise")


def _quieter(controller: Controller, tuned: bool) -> str:
    if controller.family == CUSTOM or not controller.terms.filter:
        return "Filter the derivative."
    remedy = "Drop --filter to get one of second order, or add --bound mu=0.1:1." if tuned else "Square the filter."
    return f"The derivative's order, {controller.terms.mu:.3g}, is above the filter's. {remedy}"


def _tails(verdict: Verdict, metrics: Metrics) -> Iterator[str]:
    endless = [name for name in ("setpoint", "load") if not verdict.has_limit(name)]
    unsettled = [
        name for name in ("setpoint", "load") if not getattr(metrics, f"converged_{name}") and name not in endless
    ]
    horizon = f"{metrics.horizon:.4g}"
    if endless:
        offset = any(verdict.offsets)
        cause = "the error leaves an offset" if offset else "the error dies out too slowly, as it does for λ < 1"
        text = f"The {' and '.join(endless)} IAE has no finite limit: {cause}. The figure is for the horizon {horizon}."
        yield Notice(text, "offset")
    if unsettled:
        yield (
            f"The {' and '.join(unsettled)} IAE has not converged at the horizon {horizon}: the response has a tail "
            "that a longer horizon would add to it."
        )
    if not verdict.course.resolved:
        yield "The response rings for too long to be resolved, so the time-domain figures are approximate."
    elif verdict.steps.has_lost_spikes:
        yield "The control has spikes too narrow to resolve, so its peak and travel are rough. Use a longer filter."


def _margins(verdict: Verdict, metrics: Metrics, sample_time: float | None) -> Iterator[Notice]:
    margin = min(metrics.delay_margin, metrics.delay_margin_down)
    if not margin:
        text = "The delay margin is zero: the slightest error in the delay makes this loop unstable. Do not run it."
        yield Notice(text, "unsafe", "delay_margin")
    elif margin < _FRAGILE * verdict.plant.delay:
        share = margin / verdict.plant.delay
        text = f"An error of {100 * share:.2g}% in the delay makes this loop unstable. Limit that with --delay-margin."
        yield Notice(text, "delay-margin")
    if sample_time and metrics.crossover_frequency * sample_time > _SLOW_SAMPLING:
        text = "The sample time is long for this loop, so the responses shown are rough. Sample faster if you can."
        yield Notice(text, "sampling", "sample_time")
