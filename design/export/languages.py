"""The sampled controller as a C99 file, and as a function block in IEC 61131-3 structured text or Siemens' SCL."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Sequence

import numpy as np

from loopwright.base.errors import InputError
from loopwright.symbolic.transfer import Real

from .program import INDENT, Lines, Statements, Variable, indented

_WIDTH = 116
_C_TYPES = {"LREAL": "double", "DINT": "long", "BOOL": "int"}
_C_SYNTAX = (
    (r"FOR (\w+) := 0 TO (\d+) DO", r"for (\1 = 0; \1 <= \2; \1++) {"),
    (r"\bIF (.*) THEN", r"if (\1) {"),
    (r"END_(IF|FOR);", "}"),
    (r"\bELSE", "} else {"),
    (r":=", "="),
    (r"\bNOT ", "!"),
    (r"\bAND\b", "&&"),
    (r"\bMOD\b", "%"),
    (r"\bTRUE\b", "1"),
    (r"\bFALSE\b", "0"),
    (r"\bABS\b", "fabs"),
    (r"\bRETURN\b", "return"),
)
_C_FUNCTIONS = {
    "MIN": "(double a, double b) { return a < b ? a : b; }",
    "MAX": "(double a, double b) { return a > b ? a : b; }",
    "LIMIT": "(double low, double x, double high) { return x < low ? low : x > high ? high : x; }",
}
_C_PRECISION = """\
#include <float.h>
#if DBL_MANT_DIG < 53
#error "This controller needs a 64-bit double. In 32 bits the integrator loses small steps, and an offset remains."
#endif"""
_REAL = np.finfo(np.float32)
_SCL_ARGUMENTS = {"LIMIT": ("MN", "IN", "MX"), "MIN": ("IN1", "IN2"), "MAX": ("IN1", "IN2")}
_SPELLED = str.maketrans(
    {"≤": "<=", "≥": ">=", "±": "+/-", "°": "deg", "λ": "lambda", "μ": "mu", "∞": "inf", "·": "*", "×": "x", "−": "-"}
)
_C_INTERFACE = """\
/* Start without a bump from the output that is being applied now. */
void {name}_init({name}_state *c, {signals}, double control){init}
/* One sample in automatic mode. Returns the output to hold until the next. */
double {name}_step({name}_state *c, {signals}){step}
/* One sample in manual mode: the output follows manual_output within its limits, and the controller tracks it. */
double {name}_manual({name}_state *c, {signals}, double manual_output){manual}"""

_C_ARRAYS = """\
/* Start without a bump from the outputs that are being applied now. */
void {name}_init({name}_state *c, {signals}, const double control[]){init}
/* One sample. The outputs to hold until the next are then in c->control. Where manual is not 0, they follow
   manual_output within their limits, and the controller tracks them. */
void {name}_step({name}_state *c, {signals},
    const int manual[], const double manual_output[]){step}"""


def comment_lines(notes: Sequence[str]) -> Lines:
    """Lines that can neither end nor nest a comment, nor make a pragma, in C, structured text or Python."""
    lines = []
    for note in notes:
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", note.translate(_SPELLED)))  # é is e, ³ is 3
        text = re.sub(r"[^A-Za-z0-9 .,:;=+\-*/^()%_'<>\[\]]", " ", text.replace("\u03bc", "u"))
        text = re.sub(r"(?<=[(/])(?=[*/])|(?<=\*)(?=[)/])", " ", text)
        lines += textwrap.wrap(text, _WIDTH - 4, break_on_hyphens=False) or [""]
    return lines


def c_source(program: Statements, name: str, notes: Sequence[str]) -> str:
    """A C99 file with no allocation and no global state."""
    guard = f"{name.upper()}_DECLARATIONS_ONLY"
    usage = f"To use this file as its own header, define {guard} before including it. Do not compile with -ffast-math."
    members = [_c_declaration(member, variable) for member, variable in program.state.items()]
    lines = ["/*", *(f" * {line}".rstrip() for line in comment_lines([*notes, "", usage])), " */"]
    lines += [f"#ifndef {name.upper()}_DECLARED", f"#define {name.upper()}_DECLARED", "", _C_PRECISION, ""]
    lines += [f"#define {name.upper()}_SAMPLE_TIME {_number(float(program.constants['sample_time']))}", ""]
    lines += ["typedef struct {", *indented(members), f"}} {name}_state;", ""]
    lines += [_c_interface(program, name, init=";", step=";", manual=";"), "", "#endif", f"#ifndef {guard}"]
    lines += ["", "#include <math.h>", ""]
    body = "\n".join(program.opening + program.running)
    lines += [f"static double {name}_{key.lower()}{text}" for key, text in _C_FUNCTIONS.items() if f"{key}(" in body]
    lines += ["", *_c_update(program, name), "", _c_entries(program, name), "", "#endif", ""]
    return "\n".join(lines)


def _c_update(program: Statements, name: str) -> Lines:
    """The one function that does the work. Its tables are local, so several controllers fit in one program."""
    manual = "const int manual[], const double manual_output[]" if program.width else "int manual, double manual_output"
    inputs = f"{_c_signals(program)}, {manual}, int start_only"
    lines = []
    for constant, values in program.constants.items():
        declared = _c_declaration(constant, _variable(values))[:-1]
        lines += _initialised(f"static const {declared} = ", values, "{}")
    lines += [_c_declaration(variable, kind) for variable, kind in program.scratch.items()]
    body = [*program.opening, "IF start_only THEN", INDENT + "RETURN;", "END_IF;", *program.running]
    lines += ["", *(_c_statement(line, program, name) for line in body)]
    return [f"static void {name}_update({name}_state *c, {inputs})", "{", *indented(lines), "}"]


def _c_signals(program: Statements) -> str:
    return ", ".join(f"const double {each}[]" if program.width else f"double {each}" for each in program.signals)


def _c_interface(program: Statements, name: str, **bodies: str) -> str:
    return (_C_ARRAYS if program.width else _C_INTERFACE).format(name=name, signals=_c_signals(program), **bodies)


def _c_entries(program: Statements, name: str) -> str:
    update = f"{name}_update(c, {', '.join(program.signals)}"
    bodies = {
        "init": ["c->control = control;", "c->started = 0;", f"{update}, 0, 0.0, 1);"],
        "step": [f"{update}, 0, 0.0, 0);", "return c->control;"],
        "manual": [f"{update}, 1, manual_output, 0);", "return c->control;"],
    }
    if count := program.width:
        copies = [f"static const int none[{count}];", *(f"c->control[{k}] = control[{k}];" for k in range(count))]
        bodies["init"] = [*copies, "c->started = 0;", f"{update}, none, control, 1);"]
        bodies["step"] = [f"{update}, manual, manual_output, 0);"]
    blocks = {key: "\n".join(["", "{", *indented(lines), "}", ""]) for key, lines in bodies.items()}
    return re.sub(r"(?s)/\*.*?\*/\n", "", _c_interface(program, name, **blocks)).rstrip()


def _c_statement(line: str, program: Statements, name: str) -> str:
    if line.lstrip().startswith("(*"):
        return line.replace("(*", "/*").replace("*)", "*/")
    for pattern, replacement in _C_SYNTAX:
        line = re.sub(pattern, replacement, line)
    line = re.sub(rf"\b({'|'.join(_C_FUNCTIONS)})\b", lambda match: f"{name}_{match[0].lower()}", line)
    return re.sub(rf"\b({'|'.join(program.state)})\b", r"c->\1", line)


def _c_declaration(name: str, variable: Variable) -> str:
    return f"{_C_TYPES[variable.kind]} {name}{f'[{variable.size}]' if variable.size else ''};"


def structured_text(program: Statements, name: str, notes: Sequence[str]) -> str:
    """A function block in 64-bit arithmetic, for a cyclic task whose period is the sample time."""
    return _function_block(f"{name}_controller", notes, _sections(program, "VAR CONSTANT"), ["", *_st_body(program)])


def scl_source(program: Statements, name: str, notes: Sequence[str]) -> str:
    """The same block as an external source for TIA Portal, where an array cannot be a constant."""
    sections = _sections(program, "VAR")
    names = {match[1] for lines in sections.values() for line in lines if (match := re.match(r"(\w+) :", line))}
    body = [line if line.lstrip().startswith("(*") else _scl_statement(line, names) for line in _st_body(program)]
    return _function_block(f'"{name}_controller"', notes, sections, ["", "BEGIN", *body])


def _function_block(name: str, notes: Sequence[str], sections: dict[str, Lines], body: Lines) -> str:
    lines = ["(*", *indented(comment_lines(notes)), "*)", f"FUNCTION_BLOCK {name}"]
    for heading, declarations in sections.items():
        lines += [heading, *indented(declarations), "END_VAR"]
    return "\n".join([*lines, *body, "END_FUNCTION_BLOCK", ""])


def _sections(program: Statements, tables: str) -> dict[str, Lines]:
    """The declarations by heading. Constant arrays go under the heading ``tables``."""
    lasting = {member: kind for member, kind in program.state.items() if member != "control"}
    real, flag = (_st_type(Variable(kind, program.width)) for kind in ("LREAL", "BOOL"))
    sections = {
        "VAR_INPUT": [
            *(f"{signal} : {real};" for signal in program.signals),
            f"manual : {flag}; (* while TRUE the output follows manual_output, and the controller tracks it *)",
            f"manual_output : {real};",
            "restart : BOOL; (* TRUE for one call: start again from initial_output, as on the first call *)",
            f"initial_output : {real}; (* the output that is being applied at the start *)",
        ],
        "VAR_OUTPUT": [f"control : {real};"],
        "VAR": ["called : BOOL;", *(_st_declaration(*pair) for pair in (lasting | program.scratch).items())],
        "VAR CONSTANT": [],
    }
    for constant, values in program.constants.items():
        start = f"{_st_declaration(constant, _variable(values))[:-1]} := "
        sections[tables if values.ndim else "VAR CONSTANT"] += _initialised(start, _within_real(values), "[]")
    return sections


def _within_real(values: Real) -> Real:
    """matiec, the compiler of OpenPLC and Beremiz, refuses a literal that a 32-bit REAL cannot hold."""
    if (abs(values) > float(_REAL.max)).any():
        raise InputError("A coefficient is too large for structured text. Tune the loop in other units.")
    return np.where(abs(values) < float(_REAL.tiny), 0, values)


def _st_body(program: Statements) -> Lines:
    places = [f"[{index}]" for index in range(program.width or 0)] or [""]
    first = indented(
        [*(f"control{at} := initial_output{at};" for at in places), "started := FALSE;", "called := TRUE;"]
    )
    return ["IF restart OR NOT called THEN", *first, "END_IF;", *program.opening, *program.running]


def _scl_statement(line: str, variables: set[str]) -> str:
    """With a # before each variable, and a name before each argument of a function that has several."""
    written, calls = [], []  # for each open bracket, the names of the arguments still to come
    for token in re.findall(r"\w+\(|[\w.]+|, |.", line):
        written.append(f"#{token}" if token in variables else token)
        if token.endswith("("):
            calls.append(list(_SCL_ARGUMENTS.get(token[:-1], ())))
        if token.endswith(("(", ", ")) and calls[-1]:
            written.append(f"{calls[-1].pop(0)} := ")
        elif token == ")":
            calls.pop()
    return "".join(written)


def _st_declaration(name: str, variable: Variable) -> str:
    return f"{name} : {_st_type(variable)};"


def _st_type(variable: Variable) -> str:
    return f"ARRAY[0..{variable.size - 1}] OF {variable.kind}" if variable.size else variable.kind


def _variable(values: Real) -> Variable:
    return Variable("DINT" if values.dtype.kind == "i" else "LREAL", values.size if values.ndim else None)


def _initialised(start: str, values: Real, brackets: str) -> Lines:
    if not values.ndim:
        return [f"{start}{_number(values.item())};"]
    listed = brackets[0] + ", ".join(map(_number, values.tolist())) + brackets[1] + ";"
    return textwrap.wrap(start + listed, _WIDTH, subsequent_indent=INDENT, break_on_hyphens=False)


def _number(value: float) -> str:
    """The shortest exact literal. Structured text wants a decimal point even before an exponent."""
    digits, _, exponent = repr(value).partition("e")
    return digits if not exponent else f"{digits if '.' in digits else digits + '.0'}E{int(exponent)}"
