"""Each route's OpenAPI description, generated from its command's table of options."""

from typing import Any

from ..options.declaration import Command, Option
from .bodies import FORM, JSON
from .keywords import offered

Schema = dict[str, Any]

_TEXT, _NUMBER, _OBJECT = {"type": "string"}, {"type": "number"}, {"type": "object"}
_BINARY = {"type": "string", "format": "binary"}
_FILE = {"$ref": "#/components/schemas/File"}
_KINDS: dict[type, Schema] = {
    float: _NUMBER,
    int: {"type": "integer"},
    str: _TEXT,
    bool: {"type": "boolean"},
    dict: {"type": "object", "additionalProperties": {"anyOf": [_NUMBER, _TEXT, {"type": "array", "items": _NUMBER}]}},
    object: {"anyOf": [_TEXT, _NUMBER]},
}
# An option that the command checks itself says in its placeholder whether it may be a file.
_FILE_PLACEHOLDERS = ("PLANT", "CONTROLLER", "LOG", "TANK.toml", "FILE.toml", "DESIGN.json", "INNER", "OUTER")
_LIST_PLACEHOLDERS = ("PLANT", "FAMILY")
_UNLIMITED = 1e30

FAILURES = {
    400: "The body is malformed, or the Host header names another service.",
    401: "The token is missing or wrong.",
    403: "The request comes from another site's page.",
    408: "The body arrived too slowly.",
    413: "The body is too large.",
    415: "The body is neither JSON nor a multipart form.",
    422: "The input cannot be used, or the solve passed the time limit.",
    429: "The queue is full. See Retry-After.",
    503: "No worker became free in time, or one stopped. See Retry-After.",
}
COMPONENTS = {
    "Problem": {
        "type": "object",
        "required": ["message"],
        "properties": {
            "message": _TEXT | {"description": "the cause and the remedy"},
            "field": _TEXT | {"description": "the keyword at fault, where one is"},
        },
    },
    "File": {
        "type": "object",
        "description": "A file inside JSON. Its name tells its kind, and is never opened.",
        "properties": {"filename": _TEXT, "content": _TEXT, "base64": _TEXT | {"contentEncoding": "base64"}},
        "required": ["filename"],
        "oneOf": [{"required": ["content"]}, {"required": ["base64"]}],
        "additionalProperties": False,
    },
}

_PLANT = "exp(-s)/(s+1)"
_TANK = {"tank": {"shape": "spherical", "radius": "0.75 m", "outlet_radius": "30 mm", "delay": "5 s"}}
_LOG = "time,u,y\n" + "".join(f"{t},{int(t >= 3)},{2 - 2 * 0.8 ** max(t - 5, 0):.3f}\n" for t in range(30))
EXAMPLES: dict[str, Schema] = {
    "tune": {"plant": _PLANT, "ms": 1.4},
    "analyze": {"plant": _PLANT, "controller": "0.5+0.5/s"},
    "tradeoff": {"plant": _PLANT, "points": 5},
    "compare": {"plant": _PLANT, "current": "0.5+0.5/s"},
    "multiloop": {"plant": f"[{_PLANT}, 0.5/(2*s+1); 0.3/(2*s+1), {_PLANT}]", "controller": "pi"},
    "identify": {"log": {"filename": "step.csv", "content": _LOG}},
    "assess": {"log": [{"filename": "loops.csv", "content": _LOG.replace("u,y", "TIC1.OP,TIC1.PV")}]},
    "tank": {"tank": _TANK, "level": "900 mm"},
    "simulate": {"tank": _TANK, "design": "0.05+0.0005/s"},
    "export": {"design": {"plant": _PLANT, "controller": {"expression": "0.5+0.5/s"}}},
    "derive": {"family": "pid"},
    "examples": {},
}


def operation(command: Command) -> Schema:
    """The request body and the responses of a command's route."""
    options = offered(command)
    body = {"type": "object", "required": [each.name for each in command.required], "additionalProperties": False}
    as_json = {"schema": body | {"properties": {option.name: _in_json(option) for option in options}}}
    as_form = {"schema": body | {"properties": {option.name: _in_form(option) for option in options}}}
    example = {"example": EXAMPLES[command.name]} if command.name in EXAMPLES else {}
    problem = {JSON: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    done = f"What 'loopwright {command.name} --json' prints. The answer no is a result too, with status and message."
    return {
        "requestBody": {"required": True, "content": {JSON: as_json | example, FORM: as_form}},
        "responses": {"200": {"description": done, "content": {JSON: {"schema": _OBJECT}}}}
        | {str(status): {"description": text, "content": problem} for status, text in FAILURES.items()},
    }


def takes_file(option: Option) -> bool:
    """Whether the keyword's value may be a file."""
    return (
        option.kind is object
        and option.metavar in _FILE_PLACEHOLDERS
        and (not option.repeat or option.metavar == "LOG")
    )


def _in_json(option: Option) -> Schema:
    schema = _single(option)
    if option.count > 1:
        schema = {"type": "array", "items": schema, "minItems": option.count, "maxItems": option.count}
    if option.repeat:
        schema = {"type": "array", "items": schema}
    return schema | {"description": option.help} | ({} if option.default in (None, ()) else {"default": option.default})


def _single(option: Option) -> Schema:
    schema = dict(_KINDS[option.kind])
    if option.choices:
        schema["enum"] = list(option.choices)
    if option.kind in (float, int) and option.low > -_UNLIMITED:
        schema["exclusiveMinimum" if option.above else "minimum"] = option.low
    if option.kind in (float, int) and option.high < _UNLIMITED:
        schema["maximum"] = option.high
    if takes_file(option):
        schema["anyOf"] = [_TEXT, _FILE, _OBJECT]
    if option.kind is object and option.metavar in _LIST_PLACEHOLDERS and not option.repeat:
        schema["anyOf"] = [*schema["anyOf"], {"type": "array", "items": _TEXT}]
    return schema


def _in_form(option: Option) -> Schema:
    if takes_file(option):
        return ({"type": "array", "items": _BINARY} if option.repeat else _BINARY) | {"description": option.help}
    if option.count > 1 or option.repeat or option.kind is dict:
        return _TEXT | {"description": f"{option.help} (written as JSON)"}
    return _in_json(option)
