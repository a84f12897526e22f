"""Making pieces of syntax, for the steps that rewrite a model."""

from __future__ import annotations

import ast
from collections.abc import Iterator


def parsed(text: str, line: int) -> list[ast.stmt]:
    """New statements, which count as being on a line of the source."""
    module = ast.parse(text)
    for node in statements_in(module):
        node.lineno = line
    return module.body


def statements_in(module: ast.Module) -> Iterator[ast.stmt]:
    return (node for node in ast.walk(module) if isinstance(node, ast.stmt))


def expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def text_of(node: ast.expr) -> str:
    """Fit to stand anywhere in an expression."""
    return f"({ast.unparse(node)})"


def helper(name: str, *arguments: ast.expr) -> ast.expr:
    """A call of a function of values.pxd."""
    return ast.Call(expression(f"kernel_c.{name}"), list(arguments), [])


def as_object(node: ast.expr) -> ast.expr:
    """The value, taken at once, with all that Cython knows of it hidden."""
    match node:
        case ast.Call(ast.Attribute(ast.Name("kernel_c"), "hidden")):
            return node
    return helper("hidden", node)
