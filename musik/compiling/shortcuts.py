"""Quicker ways for compiled code to reach the members of the file's enums, and to make its records."""

from __future__ import annotations

import ast
from collections.abc import Iterator

from musik.compiling.survey import Class, Function, Survey, bound_names

_HOLDER = "kernel_kept"
_NO_MEMBERS = ("property(", "DynamicClassAttribute(", "nonmember(")


class Shortcuts(ast.NodeTransformer):
    """What they need is kept in the C fields of one object, which `declarations` describes."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.members = {
            (known.name, name): f"member_{number}_{place}"
            for number, known in enumerate(survey.classes)
            for place, name in enumerate(self.members_of(known))
        }
        self.sites: list[list[str]] = []  # the keywords of each
        self.local: set[str] = set()

    def members_of(self, known: Class) -> Iterator[str]:
        bases = (base for older in known.lineage for base in older.imported)
        if not (self.is_fixed(known) and any(base.startswith("enum.") for base in bases)):
            return
        changed = {use.name for use in self.survey.uses if use.action in ("sets", "deletes") and use.through != "self"}
        if "_ignore_" not in known.members and not known.node.decorator_list[1:] and not known.node.keywords:
            for name, statement in known.members.items():
                plain = isinstance(statement, ast.Assign) and not any(w in ast.unparse(statement) for w in _NO_MEMBERS)
                if plain and not name.startswith("_") and name not in changed:
                    yield name

    def is_fixed(self, known: Class) -> bool:
        return known.top_level and self.survey.globals.count(known.name) == 1

    def is_record(self, known: Class) -> bool:
        decorators = [d.func if isinstance(d, ast.Call) else d for d in known.node.decorator_list]
        return "typing.NamedTuple" in known.imported or "dataclasses.dataclass" in map(
            self.survey.full_name, decorators
        )

    def rewrite(self, function: Function) -> None:
        inner = [node for statement in function.body for node in ast.walk(statement)]
        self.local = {name for node in inner if isinstance(node, ast.stmt | ast.Name) for name in bound_names(node)}
        self.local |= {node.arg for node in ast.walk(function) if isinstance(node, ast.arg)}
        function.body = [self.visit(statement) for statement in function.body]

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        match node:
            case ast.Attribute(ast.Name(owner), name, ast.Load()) if (owner, name) in self.members:
                return node if owner in self.local else _kept(self.members[owner, name], node)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        known, keywords = self.survey.class_named(node.func), [keyword.arg or "" for keyword in node.keywords]
        if not (known and self.is_record(known) and all(keywords)) or ast.Starred in map(type, node.args):
            return node
        self.sites.append(keywords)
        make = ast.Attribute(_kept(f"site_{len(self.sites) - 1}", node), "make", ast.Load())
        arguments = ast.Tuple([*node.args, *(keyword.value for keyword in node.keywords)], ast.Load())
        return ast.fix_missing_locations(ast.copy_location(ast.Call(make, [node.func, arguments], []), node))

    def declarations(self) -> list[str]:
        fields = [f"cdef object {field}" for field in self.members.values()]
        fields += [f"cdef kernel_CallSite site_{number}" for number in range(len(self.sites))]
        lines = ["cdef class kernel_Kept:", *(f"    {field}" for field in fields or ["pass"])]
        return [*lines, f"cdef kernel_Kept {_HOLDER}"]

    def opening(self) -> str:
        """Statements for the start of the module, once every function has been rewritten."""
        sites = [f"{_HOLDER}.site_{number} = kernel_CallSite(*{names!r})" for number, names in enumerate(self.sites)]
        return "\n".join(["class kernel_Kept: pass", f"{_HOLDER} = kernel_Kept()", *sites])

    def after(self, statement: ast.stmt) -> str:
        """Statements to follow a top-level one."""
        made = statement.name if isinstance(statement, ast.ClassDef) else None
        members = self.members.items()
        return "\n".join(f"{_HOLDER}.{field} = {owner}.{name}" for (owner, name), field in members if owner == made)


def _kept(field: str, place: ast.AST) -> ast.expr:
    node = ast.Attribute(ast.Name(_HOLDER, ast.Load()), field, ast.Load())
    return ast.fix_missing_locations(ast.copy_location(node, place))
