"""Translate the expressions of rules into Python source.

No text of the model reaches that source. It is put together from fixed fragments, numbers, and the names in
`RUNTIME`; ports and messages are looked up by number in the table `texts`.

CD++ evaluates every operand, even of `and` and `if`. That can be seen only where there is an effect: a random draw, a
`send` or a failure. So each of those becomes a statement that runs first, and what is left may stop early.
"""

import difflib
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from lark import Token, Transformer_NonRecursive, v_args

from musik.devs.cdpp import values
from musik.devs.cdpp.functions import CONSTANTS, FUNCTIONS, PREDICATES, RANDOM_FUNCTIONS, REFUSING
from musik.devs.cdpp.literals import single
from musik.devs.cdpp.source import ModelFileError, Phrase, quoted
from musik.devs.cdpp.values import FALSE, TOLERANCE, TRUE, UNDEFINED
from musik.devs.coupled import listing
from musik.devs.tiling import Position

NUMBER, CONDITION, PORT = "a number", "a condition", "a port such as ~name"
_DEEPEST = 24  # brackets in one line of source: far less than Python takes
_COUNTS = {"truecount": 1.0, "falsecount": 0.0, "undefcount": math.nan}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": values.divide}
_COMPARISONS = {"=": "same", "!=": "differs", "<": "lt", ">": "gt", "<=": "at_most", ">=": "at_least"}
_SIGNATURES = {
    "if": (CONDITION, NUMBER, NUMBER),
    "ifu": (CONDITION, NUMBER, NUMBER, NUMBER),
    "cellpos": (NUMBER,),
    "statecount": (NUMBER, PORT),
    "time": (),
    **dict.fromkeys(_COUNTS, ()),
    **dict.fromkeys(PREDICATES, (NUMBER,)),
    **{name: (NUMBER,) * function.arguments for name, function in (FUNCTIONS | RANDOM_FUNCTIONS).items()},
}
_HELPERS = "same differs at_most at_least judge exclusive choose divide count element Vector"

RUNTIME: dict[str, object] = {
    **{name: getattr(values, name) for name in _HELPERS.split()},
    **{f"call_{name}": function.apply for name, function in (FUNCTIONS | RANDOM_FUNCTIONS).items()},
    **{f"call_{name}": predicate for name, predicate in PREDICATES.items()},
    **{"nan": math.nan, "inf": math.inf, "lt": operator.lt, "gt": operator.gt},
}

Whole = TypeVar("Whole")  # what a subclass makes of the whole text


@dataclass(frozen=True)
class Code:
    """An expression. `source` gives a number's value, or whether a condition is true; `level` gives its level."""

    kind: str
    source: str
    at: int  # where in the phrase it starts
    level: str = ""
    before: tuple[str, ...] = ()  # statements that must have run
    depth: int = 0
    constant: float | None = None
    exact: float | None = None  # a literal, not cut to 32 bits
    chain: str = ""  # "and" or "or", if more operands can simply be appended
    random: bool = False


@dataclass
class Scope:
    """What the rules of one cell space can name, and the tables that their source refers to."""

    neighbourhood: Sequence[Position]
    ports: Sequence[str]
    variables: Sequence[str]
    texts: list[str] = field(default_factory=list)
    temporaries: int = 0
    shared: dict[str, str] = field(default_factory=dict)

    def text(self, text: str) -> str:
        self.texts.append(text)
        return f"texts[{len(self.texts) - 1}]"

    def temporary(self) -> str:
        self.temporaries += 1
        return f"t{self.temporaries}"


def statements(*groups: Iterable[str]) -> tuple[str, ...]:
    """The statements in order, each once."""
    return tuple(dict.fromkeys(statement for group in groups for statement in group))


@v_args(inline=True)
class Expressions(Transformer_NonRecursive[Token, Whole]):
    """Each public method turns one form of rules.lark, whose parts are already translated, into Code."""

    def __init__(self, scope: Scope, phrase: Phrase, *, for_port: bool) -> None:
        super().__init__(visit_tokens=False)
        self.scope, self.phrase, self.for_port = scope, phrase, for_port

    def number(self, token: Token) -> Code:
        return replace(_constant(single(float(token)), _start(token)), exact=float(token))

    def undefined(self, token: Token) -> Code:
        return _constant(math.nan, _start(token))

    def name(self, token: Token) -> Code:
        name, at = str(token), _start(token)
        if name in ("t", "f"):
            return Code(CONDITION, str(name == "t"), at, level=repr(TRUE if name == "t" else FALSE))
        return _constant(CONSTANTS[name], at) if name in CONSTANTS else self.call(token)

    def signed(self, sign: Token, operand: Code) -> Code:
        factor, operand = -1.0 if sign == "-" else 1.0, self._require(operand, NUMBER)
        if operand.constant is None:
            return self._derive(f"({factor} * {operand.source})", operand)
        return replace(_constant(factor * operand.constant, operand.at), exact=operand.exact and factor * operand.exact)

    def arithmetic(self, a: Code, token: Token, b: Code) -> Code:
        a, sign, b = self._require(a, NUMBER), _fixed(token, _ARITHMETIC), self._require(b, NUMBER)
        if a.constant is not None and b.constant is not None:
            return _constant(_ARITHMETIC[sign](a.constant, b.constant), a.at)
        if sign == "/" and not abs(b.constant or 0) > TOLERANCE:
            return self._derive(f"divide({a.source}, {b.source})", a, b)
        return self._derive(f"({a.source} {sign} {b.source})", a, b)

    def compare(self, a: Code, token: Token, b: Code) -> Code:
        a, sign, b = self._require(a, NUMBER), _fixed(token, _COMPARISONS), self._require(b, NUMBER)
        source = f"{_COMPARISONS[sign]}({a.source}, {b.source})"
        if sign in ("<", ">"):
            source = f"({a.source} {sign} {b.source})"
        elif b.constant is not None and math.isfinite(b.constant):  # the usual case, so it is spared the call
            low, high, gap = f"{-TOLERANCE} <= ", f" <= {TOLERANCE}", f"{a.source} - {b.source}"
            source = f"({'not ' * (sign == '!=')}{low * (sign != '<=')}{gap}{high * (sign != '>=')})"
        elif b.source == "nan" and a.depth == 0:
            source = f"({a.source} {'==' if sign == '!=' else '!='} {a.source})"
        return self._derive(source, a, b, level=f"judge({_COMPARISONS[sign]}, {a.source}, {b.source})")

    def inverse(self, a: Code) -> Code:
        a = self._require(a, CONDITION)
        return self._derive(f"({a.level} == {FALSE})", a, level=f"({TRUE} - {a.level})")

    def logic(self, a: Code, token: Token, b: Code) -> Code:
        a, word, b = self._require(a, CONDITION), str(token), self._require(b, CONDITION)
        if word in ("xor", "eqv"):
            level = f"exclusive({a.level}, {b.level})" if word == "xor" else f"float({a.level} == {b.level})"
            return self._derive(f"({level} == {TRUE})", a, b, level=level)
        if word == "imp":
            a = self.inverse(a)
        word, extreme = ("and", "min") if word == "and" else ("or", "max")
        if a.chain == word:
            source, level = f"{a.source[:-1]} {word} {b.source})", f"{a.level[:-1]}, {b.level})"
            a = replace(a, depth=a.depth - 1)
        else:
            source, level = f"({a.source} {word} {b.source})", f"{extreme}({a.level}, {b.level})"
        return self._derive(source, a, b, level=level, chain=word)

    def neighbour(self, *parts: Code | Token) -> Code:
        steps = [part for part in parts if isinstance(part, Code)]
        for step in steps:
            if step.exact is None or step.exact % 1 != 0:
                raise self._error(step.at, "expected a whole number in the offset of a neighbour, as in (0,-1)")
        offset = tuple(int(step.exact) for step in steps if step.exact is not None)
        if offset not in self.scope.neighbourhood:
            return self._failure(steps[0].at, f"the rule reads {offset}, which is not among the `neighbors`; list it")
        port = self.port(parts[-1]) if isinstance(parts[-1], Token) else Code(PORT, "0", 0)
        source = f"near[{self.scope.neighbourhood.index(offset)}]" + f"[{port.source}]" * bool(self.scope.ports)
        return Code(NUMBER, source, steps[0].at, before=port.before)

    def port(self, token: Token) -> Code:
        """The place of a neighbour port in a cell's value."""
        name, at = token[1:], _start(token)
        if name in self.scope.ports:
            return Code(PORT, str(1 + self.scope.ports.index(name)), at)
        if name in ("out", "neighborchange"):
            return Code(PORT, "0", at)
        problem = f"{quoted(name)} is not among the `neighborPorts`, which are {listing(self.scope.ports)}"
        return replace(self._failure(at, problem), kind=PORT, source="0")

    def variable(self, token: Token) -> Code:
        name, at = token[1:], _start(token)
        if name not in self.scope.variables:
            known = listing(self.scope.variables)
            return self._failure(at, f"{quoted(name)} is not among the `stateVariables`, which are {known}")
        return Code(NUMBER, f"state[{self.scope.variables.index(name)}]", at)

    def port_value(self, token: Token) -> Code:
        name, at = _port_name(token), _start(token)
        if not self.for_port:
            return self._failure(at, "portValue is only for the rules of a `portInTransition`")
        port = "cell.bag[0][0]" if name == "thisport" else self.scope.text(name)
        return Code(NUMBER, f"cell.received({port}, nan)", at, depth=1)

    def send(self, token: Token, value: Code) -> Code:
        value, port, at = self._require(value, NUMBER), self.scope.text(_port_name(token)), _start(token)
        return self._effect(f"send(cell, {port}, {value.source}, {self._where(at)})", at, value)

    def vector(self, *parts: Code) -> Code:
        elements = [self._require(part, NUMBER) for part in parts]
        return self._derive(f"Vector([{', '.join(element.source for element in elements)}])", *elements)

    def element(self, vector: Code, token: Token) -> Code:
        vector, place = self._require(vector, NUMBER), float(token)
        if place % 1 != 0:
            raise self._error(_start(token), "expected a whole number after `!`")
        return self._derive(f"located({self._where(_start(token))}, element, {vector.source}, {int(place)})", vector)

    def call(self, token: Token, *given: Code) -> Code:
        name, at = str(token), _start(token)
        if name not in _SIGNATURES:
            guess = difflib.get_close_matches(name[:40], [*_SIGNATURES, *CONSTANTS, "portvalue", "send"], n=1)
            guess = [name[0]] if name in ("true", "false") else guess
            hint = f"; did you mean `{guess[0]}`?" if guess and guess[0] != name else ""
            raise self._error(at, f"expected a function or a constant of the language, but found {quoted(name)}{hint}")
        name = _fixed(name, _SIGNATURES)
        kinds = _SIGNATURES[name]
        if name == "statecount" and len(given) == 1:
            given += (Code(PORT, "0", at),)
        if len(given) != len(kinds):
            takes = f"{len(kinds)} argument{'s' * (len(kinds) != 1)}"
            raise self._error(at, f"`{name}` takes {takes}, but was given {len(given)}")
        arguments = [self._require(*pair) for pair in zip(given, kinds, strict=True)]
        return replace(self._call(name, at, arguments), at=at)

    def _call(self, name: str, at: int, arguments: list[Code]) -> Code:
        sources = [argument.source for argument in arguments]
        if name == "if":
            return self._derive("({1} if {0} else {2})".format(*sources), *arguments)
        if name == "ifu":
            return self._derive(f"choose({arguments[0].level}, {', '.join(sources[1:])})", *arguments)
        if name == "time":
            return self._shared("cell.now", at)
        if name == "cellpos":
            if arguments[0].constant in range(len(self.scope.neighbourhood[0])):
                return self._shared(f"float(cell.position[{int(float(sources[0]))}])", at)
            return self._effect(f"coordinate(cell, {sources[0]}, {self._where(at)})", at, *arguments)
        if name in _COUNTS:
            return self._count(_constant(_COUNTS[name], at), Code(PORT, "0", at))
        if name == "statecount":
            return self._count(*arguments)
        if name in RANDOM_FUNCTIONS:
            draw = self._effect(f"call_{name}({', '.join(['cell.rng', *sources])})", at, *arguments)
            return replace(draw, random=True)
        if name in REFUSING:
            return self._derive(f"located({self._where(at)}, call_{name}, {', '.join(sources)})", *arguments)
        source = f"call_{name}({', '.join(sources)})"
        return self._derive(source, *arguments, level=f"float({source})" if name in PREDICATES else "")

    def _count(self, wanted: Code, port: Code) -> Code:
        plane = f"[value[{port.source}] for value in near]" if self.scope.ports else "near"
        source = f"count({plane}, {wanted.source})"
        if wanted.constant is None or port.before:
            return self._derive(source, wanted, port)
        return self._shared(source, wanted.at)

    def _require(self, code: Code, kind: str) -> Code:
        """The code, if it is of this kind."""
        if kind == CONDITION and code.source == "nan" and code.constant is not None:
            return Code(CONDITION, "False", code.at, level=repr(UNDEFINED))
        if code.kind != kind:
            word = quoted(self.phrase.word_at(code.at).written)
            raise self._error(code.at, f"expected {kind}, but found {code.kind}, which starts in {word}")
        return code

    def _error(self, at: int, problem: str) -> ModelFileError:
        return self.phrase.word_at(at).error(problem)

    def _where(self, at: int) -> str:
        """Source for the text of an error at this place, which `fail` completes."""
        word = self.phrase.word_at(at)
        return self.scope.text(word.line.template(word.text))

    def _failure(self, at: int, problem: str) -> Code:
        """A mistake that CD++ minds only if the rule is reached. Published models have some in rules that never are."""
        return self._effect(f"fail({self._where(at)}, {self.scope.text(problem)})", at)

    def _effect(self, source: str, at: int, *operands: Code) -> Code:
        name = self.scope.temporary()
        before = statements(*(operand.before for operand in operands), [f"{name} = {source}"])
        return Code(NUMBER, name, at, before=before, random=any(operand.random for operand in operands))

    def _shared(self, source: str, at: int) -> Code:
        """Something that is the same throughout an evaluation, and so is worked out only once."""
        name = self.scope.shared.get(source) or self.scope.shared.setdefault(source, self.scope.temporary())
        return Code(NUMBER, name, at, before=(f"{name} = {source}",))

    def _derive(self, source: str, *operands: Code, level: str = "", chain: str = "") -> Code:
        at, depth = operands[0].at, 1 + max(operand.depth for operand in operands)
        if depth > _DEEPEST:
            code = self._effect(level or source, at, *operands)
            return (
                replace(code, kind=CONDITION, source=f"({code.source} == {TRUE})", level=code.source) if level else code
            )
        before = statements(*(operand.before for operand in operands))
        random = any(operand.random for operand in operands)
        return Code(CONDITION if level else NUMBER, source, at, level, before, depth, chain=chain, random=random)


def _constant(number: float, at: int) -> Code:
    return Code(NUMBER, repr(number), at, constant=number)


def _start(token: Token) -> int:
    return token.start_pos or 0


def _fixed(text: str, table: Iterable[str]) -> str:
    """The table's own copy of a key, so that not even a checked piece of the model's text is put in the source."""
    return next(key for key in table if key == text)


def _port_name(token: Token) -> str:
    return token.partition("(")[2].strip(" ,)~")
