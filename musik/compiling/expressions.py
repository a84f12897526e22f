"""Rewrites the expressions of a compiled function to which Cython would give another meaning than Python's."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Collection, Mapping

from musik.compiling.survey import Function

DECLARATIONS = "cdef inline object kernel_object(object value):\n    return value\n"

_C_DRAWS = ("random", "uniform", "expovariate", "randrange", "choice")
_IN_PLACE = {
    **{ast.Add: "iadd", ast.Sub: "isub", ast.Mult: "imul", ast.MatMult: "imatmul", ast.Pow: "ipow"},
    **{ast.Div: "itruediv", ast.FloorDiv: "ifloordiv", ast.Mod: "imod", ast.LShift: "ilshift"},
    **{ast.RShift: "irshift", ast.BitAnd: "iand", ast.BitOr: "ior", ast.BitXor: "ixor"},
}


def as_object(node: ast.expr) -> ast.expr:
    """The value, taken at once, with its C type hidden."""
    return ast.copy_location(ast.Call(ast.Name("kernel_object", ast.Load()), [node], []), node)


class KeepMeaning(ast.NodeTransformer):
    """For one function. In a method of a native class, `this` is the name of `self` and `fields` has their C types.

    `changing` names the fields that a call may assign, and `callable_members` what may be called on `self` to do so.
    """

    def __init__(
        self,
        this: str | None = None,
        fields: Mapping[str, str] | None = None,
        changing: Collection[str] = (),
        callable_members: Collection[str] = (),
    ) -> None:
        self.this, self.fields, self.changing, self.callable_members = this, fields or {}, changing, callable_members
        self.overtaken: set[ast.AST] = set()  # reads of what a later call or `:=` in the expression may assign
        self.rebound: set[str] = set()

    def rewrite(self, function: Function) -> None:
        bound = Counter(n.id for n in ast.walk(function) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
        self.rebound = {name for name, count in bound.items() if count > 1}
        for statement in ast.walk(function):
            if isinstance(statement, ast.stmt):
                heads = [part for part in ast.iter_child_nodes(statement) if isinstance(part, ast.expr)]
                parts = [part for head in heads for part in ast.walk(head) if isinstance(part, ast.expr)]
                calls = [part for part in parts if self.may_assign(part)]
                walruses = [part for part in parts if isinstance(part, ast.NamedExpr)]
                for part in parts:
                    if isinstance(part, ast.Name):
                        self.overtaken.update(part for w in walruses if w.target.id == part.id)
                    if self.field(part) in self.changing and any(_start(part) < _start(call) for call in calls):
                        self.overtaken.add(part)
        function.body = [self.visit(statement) for statement in function.body]

    def field(self, node: ast.AST) -> str | None:
        return node.attr if isinstance(node, ast.Attribute) and ast.unparse(node.value) == self.this else None

    def may_assign(self, node: ast.AST) -> bool:
        if not isinstance(node, ast.Call):
            return False
        given = [ast.unparse(argument) for argument in (*node.args, *(keyword.value for keyword in node.keywords))]
        inherited = ast.unparse(node.func).startswith("super(")
        return self.field(node.func) in self.callable_members or self.this in given or inherited

    def is_whole(self, node: ast.expr) -> bool:
        if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Div | ast.Pow):
            return self.is_whole(node.left) and self.is_whole(node.right)
        if isinstance(node, ast.Constant):
            return isinstance(node.value, int)
        return self.fields.get(self.field(node) or "") == "long long"

    def operand(self, left: ast.expr, operator: ast.operator, right: ast.expr) -> ast.expr:
        """In C a power overflows unseen, and `//` of floats rounds before it floors."""
        floors = isinstance(operator, ast.FloorDiv) and not (self.is_whole(left) and self.is_whole(right))
        return as_object(right) if floors or isinstance(operator, ast.Pow) else right

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        node.right = self.operand(node.left, node.op, node.right)
        return node

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        self.generic_visit(node)
        node.value = self.assigned(node.targets[0], node.value)
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        node.target = self.visit(node.target)
        node.value = node.value and self.assigned(node.target, self.visit(node.value))
        return node

    def assigned(self, target: ast.expr, value: ast.expr) -> ast.expr:
        """Cython makes a double of a variable that is given now an integer and now a float."""
        match target, value:
            case ast.Tuple(targets), ast.Tuple(values) if len(targets) == len(values):
                values[:] = [
                    v if isinstance(v, ast.Starred) else self.assigned(t, v)
                    for t, v in zip(targets, values, strict=True)
                ]
            case _, ast.Constant(float()) | ast.Call(ast.Attribute(_, "random" | "uniform" | "expovariate")):
                pass
            case ast.Name(name), _ if name in self.rebound:
                return as_object(value)
        return value

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if node.target in self.overtaken:
            target, value = ast.unparse(node.target), ast.unparse(node.value)
            text = f"{target} = kernel_operator.{_IN_PLACE[type(node.op)]}(kernel_object({target}), ({value}))"
            return ast.copy_location(ast.parse(text).body[0], node)
        node.value = self.operand(node.target, node.op, node.value)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        if node.attr in _C_DRAWS:  # a C method of `rng` can only be called at once
            node.value = as_object(node.value)
        return as_object(node) if node in self.overtaken and isinstance(node.ctx, ast.Load) else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """A C method takes no `*` or `**`, and gives an override each of its arguments by position."""
        unpacks = any(isinstance(a, ast.Starred) for a in node.args) or any(not k.arg for k in node.keywords)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if isinstance(node.func, ast.Attribute) and node.func.attr in (*_C_DRAWS, "send", "execute"):
            receiver = self.visit(node.func.value)
            overridden = node.func.attr == "send" and "send" in self.callable_members
            node.func.value = as_object(receiver) if unpacks or overridden else receiver
        else:
            node.func = self.visit(node.func)
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return as_object(node) if node in self.overtaken and isinstance(node.ctx, ast.Load) else node


def _start(node: ast.expr) -> tuple[int, int]:
    return node.lineno, node.col_offset
