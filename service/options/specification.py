"""Turn checked keywords into a specification. Keywords that contradict each other are caught here."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from loopwright.base.errors import InputError, suggest
from loopwright.design.controllers.controller import Weights
from loopwright.design.specification.limits import Limit, robustness
from loopwright.design.specification.reference_model import ReferenceModel
from loopwright.design.specification.spec import Bound, Method, Spec
from loopwright.symbolic.families import FAMILIES, PARAMETERS, Family
from loopwright.symbolic.reading import read_plant, read_transfer
from loopwright.symbolic.transfer import Transfer

from ..system.progress import progress
from .declaration import Option

MAX_REPEATS = 8  # of a band or a circle
_DEFAULT_OVERSHOOT = 2.0  # percent, as in Rajesh (2019)
_ORDER_RANGE = (0.01, 1.99)
_SWARM_ONLY = {
    "particles": None,
    "inertia": None,
    "c1": None,
    "c2": None,
    "polish": False,
    "runs": 1,
    "swarm": "constriction",
}


def read_spec(values: Mapping[str, Any]) -> Spec:
    """The specification for the values of ``SPEC_OPTIONS``."""
    _check_averaging(values)
    # A derivative would only serve to put off the return to the setpoint, which the roughness does not count.
    is_smoothed = values["objective"] == "averaging" and values["controller"] == "pid"
    family = FAMILIES["pi" if is_smoothed else values["controller"]]
    if values["predictor"] is not None and not family.predictor:
        raise InputError("--predictor needs a Smith predictor. Add --controller smith-pi or smith-pid.", "predictor")
    spec = Spec(
        family,
        tuple(_limits(values)),
        mt_follows=values["mt"] is None,
        objective=values["objective"],
        criterion=values["criterion"],
        reference=_reference(values),
        filter=values["filter"],
        horizon=values["horizon"],
        bounds=_bounds(family, values["fix"] or {}, values["bound"] or {}, filtered=values["filter"] is not None),
        weights=read_weights(values["setpoint_weight"], values["derivative_weight"], Weights()),
        sample_time=values["sample_time"],
        gain_error=values["gain_error"],
        delay_error=values["delay_error"],
        delay_margin=values["delay_margin"],
        predictor=model(values["predictor"], "predictor"),
        realisation=values["realisation"],
        method=_method(values),
        noise=values["noise"],
        jitter=read_jitter(values["jitter"]),
    )
    return spec.with_limits()


def _check_averaging(values: Mapping[str, object]) -> None:
    given = [name for name in ("surge", "swing") if values[name] is not None]
    if values["objective"] != "averaging":
        if given:
            raise _number(given[0]).error("belongs to averaging control. Add --objective averaging")
        return
    if len(given) < 2:
        raise InputError(
            "Averaging control needs the load step to ride out, --surge D, and how far it may move the output, "
            "--swing H.",
            "swing" if "surge" in given else "surge",
        )
    if values["controller"] not in ("p", "pi", "pid"):
        raise InputError("Averaging control is P or PI. Use --controller pi.", "controller")
    if values["criterion"] != "iae" or values["horizon"]:
        raise InputError("Averaging control has a cost of its own. Drop --criterion and --horizon.", "objective")
    if values.get("feedforward") or values.get("feedforward_gain"):
        raise InputError("Feedforward passes a surge straight on, and averaging smooths it. Drop one.", "feedforward")


def read_jitter(value: object) -> float | None:
    """The limit on the jitter: None for the default, and infinite for "none"."""
    if isinstance(value, str) and value.strip().lower() == "none":
        return math.inf
    try:
        return None if value is None else float(_number("jitter", low=0.0, above=True).number(value))
    except InputError as error:
        raise InputError(f"{error} Give a deviation in the unit of the plant's input, or none.", "jitter") from None


def is_automatic(weight: object) -> bool:
    """Whether the value of ``setpoint_weight`` leaves it to be chosen."""
    return isinstance(weight, str) and weight.strip().lower() == "auto"


def read_weights(proportional: object, derivative: float | None, default: Weights) -> Weights:
    """The setpoint weights, with ``default`` for those not given."""
    if is_automatic(proportional):
        raise InputError("Here --setpoint-weight takes a number. Find the best one with tune.", "setpoint_weight")
    try:
        given = (_number("setpoint_weight", low=0.0, high=2.0).checked(proportional), derivative)
    except InputError as error:
        raise InputError(f"{error} Give a share, or auto.", "setpoint_weight") from None
    return Weights(*(otherwise if weight is None else weight for weight, otherwise in zip(given, default, strict=True)))


def model(source: object, name: str) -> Transfer | None:
    """The plant-like formula given for an option, if any."""
    return None if source is None else read_model(source, name)


def read_model(source: object, name: str) -> Transfer:
    """A plant-like formula; its errors name the option that it came with."""
    _refuse_stored(source, name)
    try:
        return read_plant(source)
    except InputError as error:
        raise InputError(f"--{name}: {error}", name) from None


def _refuse_stored(source: object, name: str) -> None:
    if isinstance(source, Mapping) or hasattr(source, "to_dict") or str(source).lower().endswith(".json"):
        raise _number(name).error("takes a formula in the plant's unit of time, not a stored design or model")


def _limits(values: Mapping[str, Any]) -> Iterator[Limit]:
    yield from robustness(values["ms"], values["mt"], values["mks"])
    for kind in ("s_band", "t_band", "circle"):
        if len(values[kind]) > MAX_REPEATS:
            raise _number(kind).error(f"may be given at most {MAX_REPEATS} times")
    for kind in ("s_band", "t_band"):
        for low, high, level in values[kind]:
            edges = (_number(kind, low=0.0).number(low), _open_end(kind, high, math.inf))
            if not edges[0] < edges[1]:
                raise _number(kind).error("takes a low frequency, a higher one (or inf), and a level")
            yield Limit(kind, _ratio(kind, level, above=0.0), edges)
    for centre, radius in values["circle"]:
        if centre >= 0 or radius <= 0:
            raise _number("circle").error("takes a negative centre and a positive radius, as in -1 0.6")
        yield Limit("circle", radius, (centre,))
    if values["gain_margin"] is not None:
        yield Limit("gain_margin", _ratio("gain_margin", values["gain_margin"], above=1.0))
    if values["phase_margin"]:
        yield Limit("phase_margin", values["phase_margin"])
    if values["flat_phase"]:
        yield Limit.flat_phase()
    for kind in ("crossover", "overshoot", "settling_time"):
        if values[kind] is not None:
            yield getattr(Limit, kind)(values[kind])


def _number(name: str, **settings: Any) -> Option:
    return Option(name, float, "", **settings)


def _open_end(name: str, value: Any, end: float) -> float:
    """A number, or ``end`` for nothing or an infinity."""
    is_open = value is None or (
        isinstance(value, str | float) and str(value).strip().lower().lstrip("+-") in ("", "inf")
    )
    return end if is_open else float(_number(name).number(value))


def _ratio(name: str, value: Any, above: float) -> float:
    """A plain ratio, or one in decibels."""
    decibels = re.fullmatch(r"(.*?)\s*db", value.strip(), re.IGNORECASE) if isinstance(value, str) else None
    if decibels:
        value = 10 ** (_number(name, low=-300.0, high=300.0).number(decibels.group(1)) / 20)
    ratio = float(_number(name).number(value))
    if ratio <= above:
        raise _number(name).error(
            f"needs a ratio above {above:g}, not {ratio:g}. For decibels write dB after the number"
        )
    return ratio


def _bounds(
    family: Family, fix: Mapping[str, object], ranges: Mapping[str, object], filtered: bool
) -> tuple[Bound, ...]:
    bounds = [Bound(name, *[_number("fix").number(value)] * 2) for name, value in fix.items()]
    bounds += [_range(name, ends) for name, ends in ranges.items()]
    names = [bound.name for bound in bounds] + ["tf"] * filtered
    for bound in bounds:
        option = _number("fix" if bound.name in fix else "bound")
        if bound.name not in family.parameters:
            nearest = suggest(bound.name, family.parameters)
            raise InputError(f"{family.name} has no parameter '{bound.name[:30]}'. {nearest}", option.name)
        if names.count(bound.name) > 1:
            raise option.error(f"sets {bound.name}, which is set by another flag too. Keep one")
        _check_ends(bound, option)
    return tuple(bounds)


def _range(name: str, ends: object) -> Bound:
    pair = ends.split(":") if isinstance(ends, str) else ends
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise _number("bound").error("is written NAME=LOW:HIGH, as in kp=0:2")
    return Bound(name, _open_end("bound", pair[0], -math.inf), _open_end("bound", pair[1], math.inf))


def _check_ends(bound: Bound, option: Option) -> None:
    name, low, high = bound
    ends = [end for end in (low, high) if math.isfinite(end)]
    if low > high:
        raise option.error(f"needs the low end of {name} first")
    if name in ("lambda", "mu") and not all(_ORDER_RANGE[0] <= end <= _ORDER_RANGE[1] for end in ends):
        raise option.error(f"must keep {name} between {_ORDER_RANGE[0]} and {_ORDER_RANGE[1]}")
    if not PARAMETERS[name].gain and (min(ends, default=0.0) < 0 or (name == "ti" and high == 0)):
        raise option.error(f"must keep the time {name} positive")


def _reference(values: Mapping[str, Any]) -> ReferenceModel | None:
    typed, settling, overshoot = (
        model(values["reference"], "reference"),
        values["reference_settling_time"],
        values["reference_overshoot"],
    )
    if typed and (settling or overshoot is not None):
        raise InputError("Give the reference model as a formula or by its settling time, not both.", "reference")
    if not typed and not settling:
        if any(values[f"reference_{name}"] is not None for name in ("overshoot", "controller", "weights")):
            raise InputError("Give the model too, with --reference or --reference-settling-time.", "reference")
        return None
    if (values["objective"], values["criterion"]) != ("both", "iae"):
        raise InputError("A reference model has a cost of its own. Drop --objective and --criterion.", "reference")
    result = (
        ReferenceModel(typed)
        if typed
        else ReferenceModel.from_shape(_DEFAULT_OVERSHOOT if overshoot is None else overshoot, settling)
    )
    if values["reference_controller"] is not None:
        _refuse_stored(values["reference_controller"], "reference_controller")
        result = result.in_loop(read_transfer(values["reference_controller"], "reference_controller"))
    weights = values["reference_weights"]
    if weights and not (weights[0] or weights[2] or weights[3]):
        raise _number("reference_weights").error("must weigh more than the overshoot, or doing nothing is best")
    result = replace(result, given_weights=weights)
    result.check()
    return result


def _method(values: Mapping[str, Any]) -> Method:
    solver = values["solver"]
    misplaced = next((name for name, default in _SWARM_ONLY.items() if values[name] != default), None)
    if misplaced and solver != "pso":
        raise InputError(f"--{misplaced} is a setting of the swarm. Add --solver pso.", misplaced)
    if values["starts"] and solver == "pso":
        raise InputError("A swarm has no starts. Use --particles or --runs.", "starts")

    def shown(steps: range) -> Iterable[int]:
        return progress(steps, "swarm")

    names = ("seed", "particles", "iterations", "inertia", "c1", "c2", "polish", "runs", "starts")
    return Method(solver, variant=values["swarm"], progress=shown, **{name: values[name] for name in names})
