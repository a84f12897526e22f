"""Turns each `match` into a chain of `if`. Cython's own crashes on some patterns, and binds a wrong value in others."""

from __future__ import annotations

import ast
import itertools

Bindings = dict[str, str]  # the expression for each name that a pattern captures


class Lowering(ast.NodeTransformer):
    """Tests are written as text. They keep parts in variables of their own, and call matching.pxd."""

    def __init__(self) -> None:
        self.numbers = itertools.count()

    def variable(self) -> str:
        return f"kernel_part_{next(self.numbers)}"

    def visit_Match(self, node: ast.Match) -> list[ast.stmt]:
        self.generic_visit(node)
        subject, rest = self.variable(), list[ast.stmt]()
        for case in reversed(node.cases):
            bindings: Bindings = {}
            text = _all(self.test(case.pattern, subject, bindings), *_assigning(bindings))
            test = _placed(ast.parse(text, mode="eval").body, case.pattern)
            if case.guard:
                test = ast.copy_location(ast.BoolOp(ast.And(), [test, case.guard]), case.pattern)
            rest = [ast.copy_location(ast.If(test, case.body, rest), case.pattern)]
        start = ast.Assign([ast.Name(subject, ast.Store())], node.subject)
        return [ast.fix_missing_locations(ast.copy_location(start, node)), *rest]

    def test(self, pattern: ast.pattern, subject: str, bindings: Bindings) -> str:
        match pattern:
            case ast.MatchValue(value):
                return f"{subject} == ({ast.unparse(value)})"
            case ast.MatchSingleton(value):
                return f"{subject} is {value}"
            case ast.MatchAs(inner, name):
                test = self.test(inner, subject, bindings) if inner else _true(subject)
                bindings.update({name: subject} if name else {})
                return test
            case ast.MatchStar(name):
                return self.test(ast.MatchAs(None, name), subject, bindings)
            case ast.MatchOr(choices):
                return " or ".join([self.choice(choice, subject, bindings) for choice in choices])
            case ast.MatchSequence(inner):
                star = next((place for place, part in enumerate(inner) if isinstance(part, ast.MatchStar)), -1)
                named = star >= 0 and getattr(inner[star], "name", None) is not None
                return self.parts(f"items({subject}, {len(inner)}, {star}, {named})", inner, bindings)
            case ast.MatchMapping(keys, inner, rest):
                listed = "".join(f"{ast.unparse(key)}, " for key in keys)
                others = [ast.MatchAs(None, rest)] if rest else []
                return self.parts(f"values({subject}, ({listed}), {bool(rest)})", [*inner, *others], bindings)
        assert isinstance(pattern, ast.MatchClass)
        call = f"fields({subject}, {ast.unparse(pattern.cls)}, {len(pattern.patterns)}, {tuple(pattern.kwd_attrs)})"
        return self.parts(call, [*pattern.patterns, *pattern.kwd_patterns], bindings)

    def choice(self, pattern: ast.pattern, subject: str, bindings: Bindings) -> str:
        """Each alternative leaves what it captures in the same variables."""
        own: Bindings = {}
        test = self.test(pattern, subject, own)
        shared = {bindings.setdefault(name, self.variable()): value for name, value in own.items()}
        return f"({_all(test, *_assigning(shared))})"

    def parts(self, call: str, patterns: list[ast.pattern], bindings: Bindings) -> str:
        parts = self.variable()
        tests = [self.test(inner, f"kernel_match.part({parts}, {at})", bindings) for at, inner in enumerate(patterns)]
        return _all(f"({parts} := kernel_match.{call}) is not None", *tests)


def _true(expression: str) -> str:
    return f"kernel_match.done({expression})"


def _assigning(bindings: Bindings) -> list[str]:
    return [_true(f"({name} := {value})") for name, value in bindings.items()]


def _all(*tests: str) -> str:
    return " and ".join(f"({test})" for test in tests)


def _placed(tree: ast.expr, place: ast.AST) -> ast.expr:
    for node in ast.walk(tree):
        ast.copy_location(node, place)
    return tree
