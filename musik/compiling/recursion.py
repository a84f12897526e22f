"""Finds the functions that may call themselves, and has them count their depth as the interpreter does.

Compiled code runs on the C stack, whose end is a crash. A wrong state that speculation would undo must give only a
`RecursionError`. A function that cannot reach itself by the names in the file is left as it is.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator

from musik.compiling.survey import Class, Function, Survey, is_decorated, self_of
from musik.compiling.syntax import parsed


class Recursion:
    """`functions` are those that may recurse. Special methods are among them, as they are called without a name."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.sets_limit = "setrecursionlimit" in {*survey.imports, *(use.name for use in survey.uses)}
        self.owners = {method: known for known in survey.classes for method in known.methods}
        every = [node for node in ast.walk(survey.tree) if isinstance(node, Function)]
        self.named: dict[str, list[Function]] = {}
        for function in every:
            self.named.setdefault(function.name, []).append(function)
        self.callees = {function: set(self.mentioned_by(function)) for function in every}
        self.cyclic = {function for function in every if self.reaches_itself(function)}
        self.functions = self.cyclic | {f for f in self.owners if f.name.endswith("__") and f.name != "__init__"}

    def mentioned_by(self, function: Function) -> Iterator[Function]:
        for node in (node for statement in function.body for node in ast.walk(statement)):
            match node:
                case ast.Call(ast.Name() as maker) if known := self.survey.class_named(maker):
                    yield from (f for f in self.named.get("__init__", ()) if self.owners.get(f) in known.lineage)
                case ast.Call(ast.Name("cls") | ast.Call(ast.Name("type")) | ast.Attribute(_, "__class__")):
                    yield from self.named.get("__init__", ())
                case ast.Name(name, ast.Load()):
                    yield from (other for other in self.named.get(name, ()) if other not in self.owners)
                case ast.Attribute(holder, name, context) if name in self.named:
                    classes = self.classes_of(holder, function)
                    for other in self.named[name]:
                        runs = isinstance(context, ast.Load) != is_decorated(other, "setter", "deleter")
                        if runs and self.owners.get(other) in classes:
                            yield other

    def classes_of(self, holder: ast.expr, function: Function) -> list[Class]:
        """Those in which an attribute of it may be found."""
        owner = self.owners.get(function)
        match holder:
            case ast.Name(name) if owner and name == self_of(function):
                return self.survey.relatives(owner)
            case ast.Call(ast.Name("super")) if owner:
                return [known for known in self.survey.relatives(owner) if owner not in known.lineage]
        named = self.survey.class_named(holder)
        return named.lineage if named else self.survey.classes

    def reaches_itself(self, function: Function) -> bool:
        reached, more = set[Function](), self.callees[function]
        while more:
            reached |= more
            more = {callee for caller in more for callee in self.callees[caller]} - reached
        return function in reached

    def against_compiling(self, function: Function) -> str | None:
        """The interpreter's own calls take no C stack, so only it can go as deep as a raised limit allows."""
        if self.sets_limit and not self.cyclic.isdisjoint(ast.walk(function)):
            return f"{function.name} may recurse, and the file sets the limit of recursion"
        return None

    def guard(self, function: Function) -> None:
        """Have a function that has been rewritten, and those within it, count their depth if they need to."""
        for part in [part for part in ast.walk(function) if part in self.functions]:
            assert isinstance(part, Function)
            start = ast.get_docstring(part) is not None
            enter, block = parsed("kernel_c.descend()\ntry: pass\nfinally: kernel_c.ascend()", part.lineno)
            assert isinstance(block, ast.Try)
            block.body = part.body[start:] or block.body
            part.body[start:] = enter, block
