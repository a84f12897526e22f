"""Lets a method of a native class reach its fields and the kernel directly, and reckon in C where that is exact.

An expression is reckoned in C if it is made of fields that are annotated as numbers, constants, the event's numbers and
draws. It is written twice: the C form runs if each field holds what its annotation says, and else Python's does.
"""

from __future__ import annotations

import ast
import copy
import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from musik.compiling.expressions import KeepMeaning, is_positional
from musik.compiling.fields import Field, NumberField
from musik.compiling.survey import Class, Function, bindings, parameters
from musik.compiling.syntax import as_object, expression, helper, parsed, text_of

_REAL_DRAWS = {"random": (0,), "expovariate": (0, 1), "uniform": (2,)}  # and how many arguments each takes
_OTHER_DRAWS = {"randrange": (1, 2, 3), "choice": (1,)}
_OF_SEND = ("to", "delay", "data", "priority")
_ARITHMETIC: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_ORDER: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_MOST_BITS = 52  # such an integer is a double too, so it can neither overflow nor compare otherwise than in Python


@dataclass(frozen=True)
class Number:
    """An expression in C, which is right if its `guards` hold beforehand.

    `bits` bounds an integer's size, and is None for a float. What it `calls`, draws apart, may change a field.
    """

    text: str
    bits: int | None = None
    guards: tuple[str, ...] = ()
    calls: bool = False


class NativeMethod(KeepMeaning):
    """For one method of `owner`, in which `this` names the instance. `unchanging` are methods that no field hides."""

    def __init__(
        self,
        builtins: Collection[str],
        c_types: Collection[str],
        owner: Class,
        fields: Mapping[str, Field],
        unchanging: Collection[str],
        this: str,
    ) -> None:
        super().__init__(builtins, c_types)
        self.owner, self.fields, self.unchanging, self.this = owner, fields, unchanging, this
        self.event: str | None = None
        self.streams: set[str] = set()  # the variables that only ever hold `self.rng`
        self.stream = f"({this}.rng if {this}.rng is not None else kernel_c.stream({this}))"
        self.reals: set[str] = set()  # and those that only ever hold draws, or sums of them
        self.in_python = False  # within the form that runs when a guard fails

    def rewrite(self, function: Function) -> None:
        bound = Counter(bindings(function))
        if function.name == "execute":
            self.event = parameters(function)[1]
        met: set[str] = set()
        for statement in function.body:
            match statement:
                case ast.Assign([ast.Name(name)], value) if self.member(value) == "rng" and bound[name] == 1:
                    self.streams |= {name} - met
            met |= {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}
        drawn = Counter(filter(None, map(self.given_a_draw, ast.walk(function))))
        self.reals = {name for name in drawn if drawn[name] == bound[name] and _is_set_before_use(name, function)}
        self.typed.update({self.this, *self.streams, *self.reals, *filter(None, [self.event])})
        super().rewrite(function)
        start = ast.get_docstring(function) is not None
        for name in sorted(self.reals):
            function.body[start:start] = parsed(f"kernel_cython.declare({name}=kernel_cython.double)", function.lineno)

    def given_a_draw(self, node: ast.AST) -> str | None:
        """The variable to which a statement assigns or adds a draw of a float, if it does."""
        match node:
            case ast.Assign([ast.Name(name)], ast.Call() as call) | ast.AugAssign(
                ast.Name(name), ast.Add(), ast.Call() as call
            ):
                return name if self.draw(call, _REAL_DRAWS) else None
        return None

    def drawn_in_c(self, node: ast.Assign | ast.AugAssign, sign: str) -> list[ast.stmt]:
        name = self.given_a_draw(node)
        if name not in self.reals or not (number := self.number(node.value)):
            return []
        return parsed(f"{name} {sign} {text_of(self.either(number, node.value, 'real'))}", node.lineno)

    def member(self, node: ast.expr) -> str | None:
        """The name of the instance's attribute that a node is, if it is one."""
        if isinstance(node, ast.Attribute) and self.is_fixed(node.value):
            return self.owner.mangled(node.attr)
        return None

    def is_fixed(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and node.id == self.this

    def is_inert(self, node: ast.expr) -> bool:
        return super().is_inert(node) or self.member(node) == "id"

    def may_look_up_late(self, call: ast.Call) -> bool:
        return super().may_look_up_late(call) or (is_positional(call) and self.member(call.func) in self.unchanging)

    # Fields and the kernel

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        name, this = self.member(node), self.this
        if isinstance(node.ctx, ast.Load):
            if field := self.fields.get(name or ""):
                return expression(field.load(this))
            if name in ("id", "rng"):
                own = f"{this}.{name}" if name == "id" else f"kernel_c.hidden({this}.rng)"  # in C they start as None
                return expression(f"{own} if {this}.{name} is not None else kernel_c.hidden({this}).{name}")
            match node:
                case ast.Attribute(ast.Name(self.event), "time" | "source" | "priority" | "data" | "memo"):
                    return ast.IfExp(
                        expression(f"{self.event} is not None"),
                        as_object(node),
                        super().visit_Attribute(copy.copy(node)),
                    )
        return super().visit_Attribute(node)

    def store(self, target: ast.expr, value: ast.expr, line: int) -> list[ast.stmt]:
        if not (field := self.fields.get(self.member(target) or "")):
            return super().store(target, value, line)
        return parsed(field.store(self.this, text_of(value)), line)

    def draw(self, node: ast.Call, kinds: Mapping[str, tuple[int, ...]]) -> str | None:
        """The C method that a call draws by, if it is of one of these kinds."""
        match node.func:
            case ast.Attribute(stream, name) if len(node.args) in kinds.get(name, ()) and is_positional(node):
                if self.member(stream) == "rng":
                    return f"{self.stream}.{name}"
                if isinstance(stream, ast.Name) and stream.id in self.streams:
                    return f"{stream.id}.{name}"
        return None

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if method := self.draw(node, _OTHER_DRAWS):
            return ast.Call(expression(method), [self.operand(argument) for argument in node.args], [])
        if self.draw(node, _REAL_DRAWS) and (number := self.number(node)):
            return self.either(number, node, "hidden")
        if self.member(node.func) == "send" and "send" not in self.fields and len(node.args) in (2, 3):
            names = [*_OF_SEND[: len(node.args)], *(keyword.arg for keyword in node.keywords)]
            if names == [name for name in _OF_SEND if name in names] and ast.Starred not in map(type, node.args):
                return self.send(node, dict(zip(names, [*node.args, *(k.value for k in node.keywords)], strict=True)))
        return super().visit_Call(node)

    def send(self, call: ast.Call, given: dict[str | None, ast.expr]) -> ast.expr:
        """The plainest, from an instance of a C type, goes straight to the kernel."""
        number = self.usable(given["delay"])
        if number and number.bits is None and is_positional(call) and all(map(self.is_inert, call.args[::2])):
            to, *rest = (text_of(self.visit(argument)) for argument in call.args[::2])
            quick = expression(f"kernel_c.send_plainly({self.this}, {to}, {number.text}, {rest[0] if rest else None})")
            direct = expression(" and ".join([f"kernel_fields.is_native({self.this})", *number.guards]))
            return ast.IfExp(direct, quick, self.send_any(call, given, number))
        return self.send_any(call, given, number)

    def send_any(self, call: ast.Call, given: dict[str | None, ast.expr], number: Number | None) -> ast.expr:
        """See `send` in values.pxd."""
        this = ast.Name(self.this, ast.Load())
        if number is None or number.bits is not None:
            delay = [ast.Constant(0.0), self.operand(given["delay"])]
        elif number.guards:
            guards = expression(" and ".join(number.guards))
            delay = [ast.IfExp(guards, expression(number.text), ast.Constant(0.0))]
            delay.append(ast.IfExp(guards, as_object(this), self.plain(given["delay"])))
        else:
            delay = [expression(number.text), this]
        data, priority = given.get("data", ast.Constant(None)), given.get("priority", ast.Constant(0))
        shape = ast.Constant(len(call.args)), expression(repr(tuple(keyword.arg for keyword in call.keywords)))
        return helper("send", this, self.operand(given["to"]), *delay, self.visit(data), self.visit(priority), *shape)

    # Numbers

    def number(self, node: ast.expr) -> Number | None:
        match node:
            case ast.Constant(value) if type(value) is float and math.isfinite(value):
                return Number(f"kernel_c.real({value!r})")
            case ast.Constant(value) if type(value) is int and value < 2**31:
                return Number(f"kernel_c.whole({value})", value.bit_length())
            case ast.Name(name) if name in self.reals:
                return Number(f"kernel_c.real({name})")
            case ast.Attribute(ast.Name(self.event), "time"):
                return Number(f"kernel_c.real({self.event}.time)", guards=(f"{self.event} is not None",))
            case ast.Attribute() if isinstance(field := self.fields.get(self.member(node) or ""), NumberField):
                return Number(field.cell(self.this), None if field.is_real else 32, (field.is_usual(self.this),))
            case ast.UnaryOp(ast.USub(), operand) if inner := self.number(operand):
                return Number(f"(-{inner.text})", inner.bits, inner.guards, inner.calls)
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return self.reckoned(left, _ARITHMETIC[type(operator)], right)
            case ast.Call(_, arguments) if method := self.draw(node, _REAL_DRAWS):
                parts = [part for argument in arguments if (part := self.number(argument))]
                drawn = _joined(f"{method}({', '.join(part.text for part in parts)})", None, *parts)
                if drawn and not self.in_python and len(parts) == len(arguments):
                    return drawn
                if not all(map(self.is_inert, arguments[1:])):  # C would convert the first before it took the second
                    return None
                given = ", ".join(text_of(self.operand(copy.deepcopy(argument))) for argument in arguments)
                return Number(f"{method}({given})", calls=bool(arguments))
        return None

    def reckoned(self, left: ast.expr, sign: str, right: ast.expr) -> Number | None:
        if not ((first := self.number(left)) and (second := self.number(right))):
            return None
        if sign == "/":  # Python is left to word the error, so the divisor is one that can be tested beforehand
            if any(isinstance(part, ast.Call) for part in ast.walk(right)):
                return None
            second = Number(second.text, guards=(*second.guards, f"{second.text} != 0"))
            return _joined(f"(kernel_c.real({first.text}) / kernel_c.real({second.text}))", None, first, second)
        bits = None
        if first.bits is not None and second.bits is not None:
            bits = first.bits + second.bits if sign == "*" else max(first.bits, second.bits) + 1
        return _joined(f"({first.text} {sign} {second.text})", bits, first, second)

    def either(self, number: Number, node: ast.expr, kind: str) -> ast.expr:
        """The C form of a node, or if need be Python's, as the kind of value that a function of values.pxd gives."""
        quick = expression(f"kernel_c.{kind}({number.text})")
        if not number.guards:
            return quick
        return ast.IfExp(expression(" and ".join(number.guards)), quick, helper(kind, self.plain(node)))

    def plain(self, node: ast.expr) -> ast.expr:
        was, self.in_python = self.in_python, True
        made = self.operand(node)
        self.in_python = was
        return made

    def usable(self, node: ast.expr) -> Number | None:
        return None if self.in_python else self.number(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        number = self.usable(node)
        return self.either(number, node, "hidden") if number else super().visit_BinOp(node)

    def test(self, node: ast.expr) -> ast.expr:
        match node:
            case ast.Compare(left, [order], [right]) if type(order) in _ORDER:
                first, second, sign = self.usable(left), self.usable(right), _ORDER[type(order)]
                if first and second and (number := _joined(f"{first.text} {sign} {second.text}", None, first, second)):
                    return self.either(number, node, "truth")
        return super().test(node)

    def visit_Assign(self, node: ast.Assign) -> list[ast.stmt]:
        match node.targets:
            case [ast.Name(name)] if name in self.streams:
                return parsed(f"{name} = kernel_cython.declare(kernel_Rng, {self.stream})", node.lineno)
            case [target] if made := self.assigned_in_c(node, target, node.value):
                return made
        return self.drawn_in_c(node, "=") or super().visit_Assign(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> list[ast.stmt]:
        value = ast.BinOp(node.target, node.op, node.value)
        quick = self.drawn_in_c(node, "+=") or self.assigned_in_c(node, node.target, value)
        return quick or super().visit_AugAssign(node)

    def assigned_in_c(self, node: ast.stmt, target: ast.expr, value: ast.expr) -> list[ast.stmt]:
        field = self.fields.get(self.member(target) or "")
        if not (isinstance(field, NumberField) and (number := self.usable(value))):
            return []
        if number.calls or field.is_real != (number.bits is None):
            return []
        guards = dict.fromkeys([*number.guards, field.is_usual(self.this), f"kernel_fields.sets_plainly({self.this})"])
        (choice,) = parsed(f"if {' and '.join(guards)}: {field.store_number(self.this, number.text)}", node.lineno)
        assert isinstance(choice, ast.If)
        self.in_python = True
        choice.orelse = self.block([node])
        self.in_python = False
        return [choice]


def _is_set_before_use(name: str, function: Function) -> bool:
    """Whether one assignment is sure to run before each other mention of a variable, and no inner scope has it."""

    def mentions(*nodes: ast.AST) -> int:
        return sum(isinstance(part, ast.Name) and part.id == name for node in nodes for part in ast.walk(node))

    scopes = Function | ast.Lambda | ast.GeneratorExp | ast.ListComp | ast.SetComp | ast.DictComp
    if mentions(*(node for node in ast.walk(function) if isinstance(node, scopes) and node is not function)):
        return False
    blocks = (part for node in ast.walk(function) for _, part in ast.iter_fields(node) if isinstance(part, list))
    return any(
        mentions(*block[place:]) == mentions(function)
        for block in blocks
        for place, first in enumerate(block)
        if isinstance(first, ast.Assign) and mentions(*first.targets) and not mentions(first.value)
    )


def _joined(text: str, bits: int | None, *parts: Number) -> Number | None:
    guards = tuple(dict.fromkeys(guard for part in parts for guard in part.guards))
    calls = any(part.calls for part in parts)
    return None if (guards and calls) or (bits or 0) > _MOST_BITS else Number(text, bits, guards, calls)
