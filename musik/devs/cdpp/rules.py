"""Compile the rules of a section into one Python function, which a cell space takes as its rule."""

import functools
import math
import re
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import NamedTuple

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken, v_args
from lark.exceptions import VisitError

from musik.devs.cdpp import runtime
from musik.devs.cdpp.expressions import CONDITION, NUMBER, RUNTIME, Code, Expressions, Scope, statements
from musik.devs.cdpp.sections import Section
from musik.devs.cdpp.source import ModelFileError, Phrase, quoted
from musik.devs.space import Rule

MAX_NESTING = 500
MAX_RULE_LENGTH = 200_000
MAX_RULES_LENGTH = 1_000_000  # of one set; Python takes some 700 bytes to compile a character of it

_FIRST_LINE = 3  # of the source, after `def` and `try`
_FORM = "a rule is VALUE DELAY { CONDITION }"
_REMARK = re.compile(r"\} ?([^\W\d][^{]*)$")  # CD++ stops reading at an unknown word, and published models end in prose
_EXPECTED = {
    "NUMBER": "a value",
    "MULTIPLY": "an operator",
    "COMMA": "`,`",
    "RPAR": "`)`",
    "RSQB": "`]`",
    "SEMICOLON": "`;`",
    "OPEN": "`{`",
    "RBRACE": "`}`",
}


class Compiled(NamedTuple):
    rule: Rule
    least_delay: float  # of any change that it can make to a transport cell


class _Assignment(NamedTuple):
    target: Token
    value: Code


class _Item(NamedTuple):
    """A part of a rule: an expression, or else a block of statements."""

    at: int
    code: Code | None
    block: Sequence[_Assignment | Code] = ()


class _Rule(NamedTuple):
    condition: Code
    body: list[str]  # the last of them returns
    least_delay: float
    places: tuple[str, str]  # where the condition is, and where the rule starts


def compile_rules(sections: Sequence[Section], scope: Scope, *, for_port: bool = False) -> Compiled:
    """The function that applies the first true rule of these sections."""
    if sum(len(word.text) + 1 for section in sections for word in section.words("rule")) > MAX_RULES_LENGTH:
        cure = "share them out among zones"
        raise sections[0].name.error(f"these rules are over the limit of {MAX_RULES_LENGTH:,} characters; {cure}")
    rules = [rule for section in sections for rule in _translate(section, scope, for_port)]
    lines = ["near = cell.neighbours"]
    if scope.variables:
        lines.append("state = cell.state")
    if for_port:
        lines.append("check_crowding(cell)")
    done: set[str] = set()
    places = {}  # for the number of a line of source, where the text that it and the next ones come from is
    for condition, body, _, (condition_place, body_place) in rules:
        places[_FIRST_LINE + len(lines)] = condition_place
        lines += [*(line for line in condition.before if line not in done), f"if {condition.source}:"]
        done.update(condition.before)
        places[_FIRST_LINE + len(lines)] = body_place
        lines += [f"    {line}" for line in body if line not in done]
    name, random = sections[0].name, any(rule.condition.random for rule in rules)
    error = name.line.describe(f"no rule of [{name.text}] is true; end it with a rule whose condition is {{ t }}")
    warning = f"{name.line.file}:{name.line.number}: no rule of [{name.text}] was true, so the cell did nothing"
    places[_FIRST_LINE + len(lines)] = scope.text(name.line.template())
    levels = ", ".join(rule.condition.level for rule in rules)
    lines.append(f"return no_rule(cell, [{levels}], {random}, {scope.text(error)}, {scope.text(warning)})")
    table = ", ".join(f"{number}: {place}" for number, place in places.items())
    lines = [
        "try:",
        *(f"    {line}" for line in lines),
        "except TypeError as error:",
        f"    misfit(error, {{{table}}})",
    ]
    function = function_of("\n    ".join(["def rule(cell):", *lines]), scope.texts)
    return Compiled(function, min((rule.least_delay for rule in rules), default=math.inf))


class _Function(functools.partial[tuple[object, float] | None]):
    """A compiled rule that is pickled as its source, so that any version of Python can load it."""

    recipe: tuple[str, Sequence[str]]

    def __reduce__(self) -> tuple[object, ...]:
        return function_of, self.recipe


def function_of(source: str, texts: Sequence[str]) -> Rule:
    """Checkpoints name this function, and their sources use the names in its namespace."""
    namespace = {**RUNTIME, **{name: getattr(runtime, name) for name in runtime.__all__}, "texts": texts}
    namespace["__builtins__"] = {"float": float, "min": min, "max": max, "TypeError": TypeError}
    defined: dict[str, Rule] = {}
    exec(compile(source, "<rules>", "exec"), namespace, defined)
    function = _Function(defined["rule"])
    function.recipe = source, texts
    return function


def _translate(section: Section, scope: Scope, for_port: bool) -> list[_Rule]:
    """Each `rule` key is read alone, which places a mistake best. But CD++ joins them, so a rule may span several."""
    phrases = map(Phrase, section.entries("rule"))
    try:
        return [rule for phrase in phrases for rule in _Rules(scope, phrase, for_port=for_port).translate()]
    except ModelFileError as error:
        try:
            return _Rules(scope, section.phrase("rule"), for_port=for_port).translate()
        except ModelFileError:
            raise error from None


@functools.cache
def _parser() -> Lark:
    grammar = resources.files(__package__).joinpath("rules.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer="basic", maybe_placeholders=False)


@v_args(inline=True)
class _Rules(Expressions[Tree[_Item]]):
    """Translates the text of one `rule` key."""

    def translate(self) -> list[_Rule]:
        self._check_size()
        text = self.phrase.text
        remark = _REMARK.match(text, max(text.rfind("}"), 0))
        try:
            tree = self.transform(_parser().parse(text[: remark.start(1)] if remark else text))
        except UnexpectedCharacters as error:
            raise self._error(error.pos_in_stream or 0, f"a rule cannot hold the character `{error.char}`") from None
        except UnexpectedToken as error:
            accepted = error.accepts or error.expected
            expected = " or ".join(text for kind, text in _EXPECTED.items() if kind in accepted) or "something else"
            found = "the end of the rule" if error.token.type == "$END" else quoted(error.token)
            raise self._error(error.token.start_pos or 0, f"expected {expected}, but found {found}") from None
        except VisitError as error:
            raise error.orig_exc from None
        items = (item for item in tree.children if isinstance(item, _Item))
        rules = [self._rule(first, items) for first in items]
        if remark:
            word = self.phrase.word_at(remark.start(1))
            word.line.warn(f"{quoted(remark[1])} follows a rule, and is ignored; start a comment with `%`")
        return rules

    def _check_size(self) -> None:
        if len(self.phrase.text) > MAX_RULE_LENGTH:
            raise self._error(0, f"the rule is over the limit of {MAX_RULE_LENGTH:,} characters; split it up")
        depth = 0
        for bracket in re.finditer(r"[()\[\]]", self.phrase.text):
            depth += 1 if bracket[0] in "([" else -1
            if depth > MAX_NESTING:
                raise self._error(bracket.start(), f"brackets are nested beyond the limit of {MAX_NESTING}")

    def bare(self, code: Code) -> _Item:
        return _Item(code.at, code)

    def braced(self, brace: Token, code: Code) -> _Item:
        return _Item(brace.start_pos or 0, code)

    def block(self, brace: Token, *block: _Assignment | Code) -> _Item:
        return _Item(brace.start_pos or 0, None, block)

    def assignment(self, target: Token, value: Code) -> _Assignment:
        return _Assignment(target, self._require(value, NUMBER))

    def _rule(self, outputs: _Item, items: Iterator[_Item]) -> _Rule:
        following = next(items, None)
        assignments = following if following is not None and following.code is None else None
        delay = self._expression(next(items, None) if assignments else following, "the delay", NUMBER)
        condition = self._expression(next(items, None), "the condition", CONDITION)

        body, least = list(delay.before), 0.0
        if delay.constant is not None and delay.constant >= 0:
            least = runtime.whole_delay(delay.constant, "")
            body.append(f"delay = {least!r}")
        else:
            body.append(f"delay = whole_delay({delay.source}, {self._where(delay.at)})")
        for statement in assignments.block if assignments else ():
            body += self._assign(statement)
        results = self._outputs(outputs, body)
        if self.scope.ports:
            body.append(f"return ({', '.join(results)}), delay")
        else:
            body.append("return None" if results[0] == "None" else f"return {results[0]}, delay")
        centre = (0,) * len(self.scope.neighbourhood[0])
        if centre in self.scope.neighbourhood and results == [f"near[{self.scope.neighbourhood.index(centre)}]"]:
            least = math.inf  # it keeps the cell's value, so its delay is never used
        return _Rule(condition, body, least, (self._where(condition.at), self._where(outputs.at)))

    def _expression(self, item: _Item | None, what: str, kind: str) -> Code:
        if item is None:
            raise self._error(len(self.phrase.text), f"expected {what}, but found the end of the rule; {_FORM}")
        if item.code is None:
            raise self._error(item.at, f"expected {what}, but found a block of statements; {_FORM}")
        if item.code.kind != kind and item.code.source != "nan":
            raise self._error(item.at, f"expected {what}, but found {item.code.kind}; {_FORM}")
        return self._require(item.code, kind)

    def _assign(self, statement: _Assignment | Code) -> tuple[str, ...]:
        if isinstance(statement, Code):
            return statement.before
        target, value = statement
        if target.type != "VARIABLE":
            found = quoted(target)
            raise self._error(value.at, f"expected a $variable, but found {found}; ports go in the first block")
        if unknown := self.variable(target).before:
            return unknown
        place = self.scope.variables.index(target[1:])
        return *value.before, f"state = cell.state = (*state[:{place}], {value.source}, *state[{place + 1}:])"

    def _outputs(self, item: _Item, body: list[str]) -> list[str]:
        """Add to the body what works out the results, and give the source of each: the plain value, then the ports."""
        results = ["None"] * (1 + len(self.scope.ports))
        if item.code is not None:
            value = self._expression(item, "the value", NUMBER)
            body += value.before
            results[0] = value.source
        for statement in item.block:
            if isinstance(statement, Code):
                body += statement.before
            elif statement.target.type == "PORT":
                port = self.port(statement.target)
                body += statements(statement.value.before, port.before)
                results[int(port.source)] = statement.value.source
            else:
                found = quoted(statement.target)
                raise self._error(item.at, f"expected a ~port, but found {found}; variables go in the second block")
        return results
