"""Rewrites a function so that Cython can only give it Python's meaning.

Where Cython knows the type of a value, it uses C's arithmetic, its own versions of the builtins, and its own order of
evaluation. So here it is left to know nothing: each operand is an object, and each assignment has one plain target.
native.py then brings back C numbers, where they can be shown to give the same.
"""

from __future__ import annotations

import ast
import itertools
from collections.abc import Collection

from musik.compiling.survey import Function
from musik.compiling.syntax import as_object, expression, helper, parsed, text_of

_UNTYPED = ast.Name | ast.Attribute | ast.Subscript | ast.Call | ast.BinOp | ast.BoolOp | ast.IfExp
_OWN_OPERATORS: dict[type, str] = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply"}
_PAIRWISE = {"min": "least", "max": "greatest"}


class KeepMeaning(ast.NodeTransformer):
    """For one function. `builtins` are those that the file does not bind, and `c_types` its native classes."""

    def __init__(self, builtins: Collection[str], c_types: Collection[str]) -> None:
        self.builtins, self.typed = builtins, {*builtins, *c_types}  # the names that Cython knows too much of
        self.numbers = itertools.count()

    def rewrite(self, function: Function) -> None:
        for node in ast.walk(function):
            match node:  # Cython reads a variable when it uses it, by when these may have been assigned again
                case ast.NamedExpr(ast.Name(name)) if not name.startswith("kernel_"):
                    self.typed.add(name)
                case ast.Nonlocal(names):
                    self.typed.update(names)
                case ast.arguments(vararg=rest, kwarg=named):
                    self.typed.update(parameter.arg for parameter in (rest, named) if parameter)
        function.body = self.block(function.body)

    def rewrite_outside(self, statement: ast.stmt) -> None:
        """The part of a statement that runs in a module or a class: a value, or defaults and decorators' arguments."""
        if isinstance(statement, Function):
            statement.args = self.visit(statement.args)
            for decorator in statement.decorator_list:
                if isinstance(decorator, ast.Call):
                    self.arguments(decorator)
        elif isinstance(statement, ast.Assign | ast.AnnAssign | ast.Expr) and statement.value:
            statement.value = self.visit(statement.value)

    def block(self, body: list[ast.stmt]) -> list[ast.stmt]:
        holder = ast.Module(body, [])
        self.generic_visit(holder)
        return holder.body

    # Expressions

    def operand(self, node: ast.expr) -> ast.expr:
        return self.visit(node) if isinstance(node, _UNTYPED) else as_object(self.visit(node))

    def test(self, node: ast.expr) -> ast.expr:
        """An expression of which only the truth is used."""
        match node:
            case ast.BoolOp(operator, values):
                return ast.BoolOp(operator, [self.test(value) for value in values])
            case ast.UnaryOp(ast.Not(), operand):
                return ast.UnaryOp(ast.Not(), self.test(operand))
            case ast.Compare() | ast.Constant():
                return self.visit(node)  # type: ignore[no-any-return]
        return self.operand(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return as_object(node) if node.id in self.typed and isinstance(node.ctx, ast.Load) else node

    def visit_arg(self, node: ast.arg) -> ast.arg:
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = self.operand(node.left), self.right_operand(node.op, node.right)
        if type(node.op) in _OWN_OPERATORS and not isinstance(right, ast.Constant):
            return helper(_OWN_OPERATORS[type(node.op)], left, right)
        return ast.BinOp(left, node.op, right)

    def right_operand(self, operator: ast.AST, node: ast.expr) -> ast.expr:
        """Some constants are left in Cython's sight, as it has a quick and exact way to use them on an object."""
        match operator, node:
            case ast.Add() | ast.Sub() | ast.FloorDiv() | ast.Mod(), ast.Constant(value) if (
                type(value) is int and 0 < value < 2**30
            ):
                return node
            case ast.Eq() | ast.NotEq(), ast.Constant(value) if type(value) is int and value < 2**30:
                return node
            case (ast.Eq() | ast.NotEq(), ast.Constant(str())) | (ast.Is() | ast.IsNot(), ast.Constant(None)):
                return node
        return self.operand(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return ast.UnaryOp(node.op, self.test(operand))
            case ast.UnaryOp(ast.USub(), ast.Constant(value)) if type(value) in (int, float) and value:
                return node
        return ast.UnaryOp(node.op, self.operand(node.operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return ast.BoolOp(node.op, [self.operand(value) for value in node.values])

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        return ast.IfExp(self.test(node.test), self.operand(node.body), self.operand(node.orelse))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        left = self.operand(node.left)
        if len(node.ops) == 1:
            return ast.Compare(left, node.ops, [self.right_operand(node.ops[0], node.comparators[0])])
        return ast.Compare(left, node.ops, [self.operand(right) for right in node.comparators])

    def visit_NamedExpr(self, node: ast.NamedExpr) -> ast.expr:
        return ast.NamedExpr(node.target, self.operand(node.value))

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return ast.Attribute(self.operand(node.value), node.attr, node.ctx)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        holder = self.operand(node.value)
        if isinstance(node.slice, ast.Slice | ast.Tuple):
            return ast.Subscript(holder, self.visit(node.slice), node.ctx)
        plain = isinstance(node.slice, ast.Constant) and type(node.slice.value) is int and node.slice.value < 2**30
        return ast.Subscript(holder, node.slice if plain else self.operand(node.slice), node.ctx)

    def visit_Slice(self, node: ast.Slice) -> ast.expr:
        return ast.Slice(*(part and self.operand(part) for part in (node.lower, node.upper, node.step)))

    def visit_Starred(self, node: ast.Starred) -> ast.expr:
        return ast.Starred(self.operand(node.value), node.ctx)

    def visit_FormattedValue(self, node: ast.FormattedValue) -> ast.expr:
        specification = node.format_spec and self.visit(node.format_spec)
        return ast.FormattedValue(as_object(self.visit(node.value)), node.conversion, specification)

    def visit_Dict(self, node: ast.Dict) -> ast.expr:
        """Python takes every key and value before it hashes the first."""
        if all(isinstance(key, ast.Constant) for key in node.keys):
            return ast.Dict(node.keys, [self.visit(value) for value in node.values])
        values: list[ast.expr] = []
        for unpacked, run in itertools.groupby(zip(node.keys, node.values, strict=True), lambda pair: not pair[0]):
            parts = [self.operand(part) for pair in run for part in pair if part]
            values += parts if unpacked else [helper("mapping", ast.Tuple(parts, ast.Load()))]
        return values[0] if all(node.keys) else ast.Dict([None] * len(values), values)

    def visit_Set(self, node: ast.Set) -> ast.expr:
        return ast.Set(
            [self.visit(part) if isinstance(part, ast.Starred) else self.operand(part) for part in node.elts]
        )

    def visit_comprehension(self, node: ast.comprehension) -> ast.comprehension:
        source, tests = as_object(self.visit(node.iter)), [self.test(test) for test in node.ifs]
        return ast.comprehension(self.visit(node.target), source, tests, node.is_async)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        plain = is_positional(node)
        match node.func:
            case ast.Name("super") | ast.Attribute(ast.Name("kernel_match" | "kernel_c")):
                return self.arguments(node)
            case ast.Name("len" | "isinstance" as name) if name in self.builtins and plain:
                node.args = [self.operand(argument) for argument in node.args]
                return as_object(node)
            case ast.Name(name) if name in _PAIRWISE and name in self.builtins and plain and len(node.args) == 2:
                return helper(_PAIRWISE[name], *map(self.operand, node.args))
        late = isinstance(node.func, ast.Attribute) and not self.may_look_up_late(node)
        node.func = as_object(self.visit(node.func)) if late else self.operand(node.func)
        return self.arguments(node)

    def may_look_up_late(self, call: ast.Call) -> bool:
        """Cython looks a method up after it has taken the arguments. Whether nobody could tell."""
        return is_positional(call) and all(map(self.is_inert, call.args))

    def is_inert(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name | ast.Constant)

    def arguments(self, call: ast.Call) -> ast.Call:
        call.args = [self.visit(argument) for argument in call.args]
        for keyword in call.keywords:
            keyword.value = self.visit(keyword.value) if keyword.arg else self.operand(keyword.value)
        return call

    # Statements

    def visit_If(self, node: ast.If | ast.While) -> ast.stmt:
        node.test, node.body, node.orelse = self.test(node.test), self.block(node.body), self.block(node.orelse)
        return node

    visit_While = visit_If

    def visit_For(self, node: ast.For) -> ast.stmt:
        node.iter, node.target = as_object(self.visit(node.iter)), self.visit(node.target)
        node.body, node.orelse = self.block(node.body), self.block(node.orelse)
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> list[ast.stmt]:
        if node.value is None:
            return [node] if node.simple else parsed("pass", node.lineno)
        return self.visit_Assign(ast.copy_location(ast.Assign([node.target], node.value), node))

    def visit_Assign(self, node: ast.Assign) -> list[ast.stmt]:
        made: list[ast.stmt] = []
        values: list[ast.expr]
        match node.targets, node.value:
            case [ast.Tuple(targets)], ast.Tuple(parts) if len(targets) == len(parts) and not _stars(*targets, *parts):
                values = [self.keep(self.operand(part), made, node.lineno) for part in parts]
            case [_] as targets, value:
                values = [self.operand(value)]
            case targets, value:
                values = [self.keep(self.operand(value), made, node.lineno)] * len(targets)
        for target, value in zip(targets, values, strict=True):
            made += self.store(target, value, node.lineno)
        return made

    def visit_AugAssign(self, node: ast.AugAssign) -> list[ast.stmt]:
        made, target, line = list[ast.stmt](), node.target, node.lineno
        if isinstance(target, ast.Name) and target.id not in self.typed:
            return self.in_place(target.id, node)
        if isinstance(target, ast.Subscript):
            target.value = self.keep(self.operand(target.value), made, line)
            target.slice = self.keep(self.key(target.slice), made, line)
        elif isinstance(target, ast.Attribute) and not self.is_fixed(target.value):
            target.value = self.keep(self.operand(target.value), made, line)
        value = self.keep(self.visit(expression(ast.unparse(target))), made, line)
        return [*made, *self.in_place(value.id, node), *self.store(target, value, line)]

    def in_place(self, name: str, node: ast.AugAssign) -> list[ast.stmt]:
        """The operation of a statement, done to a variable."""
        right = self.right_operand(node.op, node.value)
        if type(node.op) in _OWN_OPERATORS and not isinstance(right, ast.Constant):
            value = helper(f"{_OWN_OPERATORS[type(node.op)]}_in_place", ast.Name(name, ast.Load()), right)
            return parsed(f"{name} = {ast.unparse(value)}", node.lineno)
        return [ast.copy_location(ast.AugAssign(ast.Name(name, ast.Store()), node.op, right), node)]

    def is_fixed(self, node: ast.expr) -> bool:
        """Whether it is the same object each time that it is evaluated."""
        return False

    def key(self, node: ast.expr) -> ast.expr:
        """What a subscript passes, as an expression of its own."""
        if isinstance(node, ast.Slice | ast.Tuple):
            return ast.Subscript(expression("kernel_support.KEYS"), self.visit(node), ast.Load())
        return self.operand(node)

    def keep(self, value: ast.expr, made: list[ast.stmt], line: int) -> ast.Name:
        """Add a statement that puts a rewritten value in a new variable."""
        name = f"kernel_value_{next(self.numbers)}"
        made += parsed(f"{name} = {text_of(value)}", line)
        return ast.Name(name, ast.Load())

    def store(self, target: ast.expr, value: ast.expr, line: int) -> list[ast.stmt]:
        """Assign a value that has been rewritten to a target that has not."""
        return parsed(f"{ast.unparse(self.visit(target))} = {text_of(value)}", line)


def is_positional(call: ast.Call) -> bool:
    return not (call.keywords or _stars(*call.args))


def _stars(*nodes: ast.expr) -> bool:
    return any(isinstance(node, ast.Starred) for node in nodes)
