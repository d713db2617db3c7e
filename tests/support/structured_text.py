"""A strict reader and runner for the part of IEC 61131-3 structured text that a function block needs.

It follows the standard's grammar and not the exporter's layout: names ignore case and must be declared once, types
never convert by themselves, indices are checked, and inputs and constants cannot be assigned. A real literal
must fit 32 bits, as in matiec. Siemens' dialect needs BEGIN and named arguments, and has no constant arrays.
"""

import re

_TOKEN = re.compile(r"\s*(\d+\.\d+(?:E-?\d+)?|\d+|[A-Z](?:_?[A-Z0-9])*|:=|\.\.|[-+*/<>()\[\],;:#\"])")
_LEVELS = (("OR",), ("AND",), ("<", ">"), ("+", "-"), ("*", "/", "MOD"))
_ZERO = {"LREAL": 0.0, "DINT": 0, "BOOL": False}
_FUNCTIONS = {"ABS": abs, "MIN": min, "MAX": max, "LIMIT": lambda low, x, high: min(max(x, low), high)}
_ARGUMENTS = {"ABS": [None], "MIN": ["IN1", "IN2"], "MAX": ["IN1", "IN2"], "LIMIT": ["MN", "IN", "MX"]}
_RESERVED = {*_FUNCTIONS, *_ZERO, "STEP", "TIME", "DT", "MOVE", "AT", "BY", "TO", "OF", "ON", "LN", "EN", "ENO", "SEL"}


def _checked(index, size):
    assert 0 <= index < size
    return index


class FunctionBlock:
    """Call it with its inputs by name; it returns its variables."""

    def __init__(self, source, siemens=False):
        self._siemens = siemens
        text = re.sub(r"\(\*(?:(?!\(\*).)*?\*\)", " ", source, flags=re.DOTALL).upper().rstrip()
        self._tokens = _TOKEN.findall(text)[::-1]
        assert not _TOKEN.sub("", text), "unknown characters"
        self.values, self._types, self._fixed = {}, {}, set()
        self._take("FUNCTION_BLOCK")
        self._take_if_siemens('"')
        self.name = self._take()
        self._take_if_siemens('"')
        while self._tokens[-1].startswith("VAR"):
            self._section()
        self._take_if_siemens("BEGIN")
        lines = self._statements(1)
        self._take("END_FUNCTION_BLOCK")
        assert not self._tokens
        scope = {**_FUNCTIONS, "checked": _checked}
        exec("\n".join(["def run(v):", *lines]), scope)
        self._run = scope["run"]

    def __call__(self, **inputs):
        assert {name.upper() for name in inputs} <= self._fixed
        self.values.update({name.upper(): value for name, value in inputs.items()})
        self._run(self.values)
        return self.values

    def _take(self, *expected):
        for token in expected:
            assert self._tokens.pop() == token, token
        return None if expected else self._tokens.pop()

    def _take_if_siemens(self, *expected):
        if self._siemens:
            self._take(*expected)

    def _accept(self, *options):
        return self._take() if self._tokens[-1] in options else None

    def _section(self):
        is_input = self._take() == "VAR_INPUT"
        fixed = is_input or self._accept("CONSTANT")
        while not self._accept("END_VAR"):
            name, size = self._take(), None
            assert name not in self._types and name not in _RESERVED, name
            self._take(":")
            if self._accept("ARRAY"):
                self._take("[", "0", "..")
                size = int(self._take()) + 1
                self._take("]", "OF")
            assert not (size and fixed and not is_input and self._siemens), name
            kind = self._take()
            values = self._initial(kind, size) if self._accept(":=") else [_ZERO[kind]] * (size or 1)
            assert len(values) == (size or 1)
            self._take(";")
            self.values[name], self._types[name] = values if size else values[0], (kind, size)
            self._fixed |= {name} if fixed else set()

    def _initial(self, kind, size):
        if not size:
            return [eval(self._typed(kind))]
        self._take("[")
        values = [eval(self._typed(kind))]
        while self._accept(","):
            values.append(eval(self._typed(kind)))
        self._take("]")
        return values

    def _statements(self, depth):
        lines, margin = [], " " * depth
        while not self._tokens[-1].startswith(("END_", "ELSE")):
            if self._accept("RETURN"):
                lines.append(margin + "return")
            elif self._accept("IF"):
                lines.append(f"{margin}if {self._typed('BOOL')}:")
                self._take("THEN")
                lines += self._statements(depth + 1)
                lines += [margin + "else:", *self._statements(depth + 1)] if self._accept("ELSE") else []
                self._take("END_IF")
            elif self._accept("FOR"):
                counter, first = self._assignment()
                self._take("TO")
                lines.append(f"{margin}for {counter} in range({first}, {self._typed('DINT')} + 1):")
                self._take("DO")
                lines += self._statements(depth + 1)
                self._take("END_FOR")
            else:
                lines.append(margin + " = ".join(self._assignment()))
            self._take(";")
        return lines

    def _assignment(self):
        self._take_if_siemens("#")
        assert self._tokens[-1] not in self._fixed
        target, kind = self._variable(self._take())
        self._take(":=")
        return target, self._typed(kind)

    def _typed(self, kind):
        code, found = self._expression()
        assert found == kind, code
        return code

    def _expression(self, level=0):
        if level == len(_LEVELS):
            return self._operand()
        code, kind = self._expression(level + 1)
        while operator := self._accept(*_LEVELS[level]):
            right, other = self._expression(level + 1)
            assert kind == other and (kind == "BOOL") == (level < 2), (code, right)
            assert kind == {"MOD": "DINT", "/": "LREAL"}.get(operator, kind)
            code, kind = (
                f"({code} {'%' if operator == 'MOD' else operator.lower()} {right})",
                "BOOL" if level < 3 else kind,
            )
        return code, kind

    def _operand(self):
        token = self._take()
        if token in ("-", "NOT"):
            code, kind = self._operand()
            assert (kind == "BOOL") == (token == "NOT")
            return f"({token.lower()} {code})", kind
        if token == "(":
            inner = self._expression()
            self._take(")")
            return inner
        if token[0].isdigit() or token in ("TRUE", "FALSE"):
            assert "." not in token or float(token) == 0 or 1.1754944e-38 <= float(token) <= 3.4028234e38, token
            return token.capitalize(), "LREAL" if "." in token else "DINT" if token.isdigit() else "BOOL"
        if token not in _FUNCTIONS:
            assert (token == "#") == self._siemens, token
            return self._variable(self._take() if self._siemens else token)
        arguments = []
        for name in _ARGUMENTS[token]:
            self._take("," if arguments else "(")
            if name:
                self._take_if_siemens(name, ":=")
            arguments.append(self._typed("LREAL"))
        self._take(")")
        return f"{token}({', '.join(arguments)})", "LREAL"

    def _variable(self, name):
        kind, size = self._types[name]
        if not size:
            return f"v[{name!r}]", kind
        self._take("[")
        index = self._typed("DINT")
        self._take("]")
        return f"v[{name!r}][checked({index}, {size})]", kind
