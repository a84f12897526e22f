"""The form that each class takes, and why.

A native class is a C type, with a C field for each attribute. A field is always there and hides any class attribute of
its name, and a C type takes no new attributes. Where the file could tell the difference, the class is ordinary: a
Python class with compiled methods. What gains nothing from C, or would lose its meaning, is left to the interpreter.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from musik.compiling.survey import Class, Function, Survey, is_decorated, is_generator, needs_interpreter, parameters

SETTINGS = ("lookahead", "optimistic")

_C_TYPES = {"int": "long long", "float": "double", "bool": "bint"}
_PROCESS = "musik.SimProcess"
_KINDS = {f"musik.{kind}Process" for kind in ("Bag", "Conservative", "Mixed", "Optimistic", "Resilient", "Reversible")}
_HANDLERS = ("init", "execute", "execute_bag", "commit", "undo")
_INHERITED = (
    *_HANDLERS,
    "id",
    "now",
    "rng",
    "no_rollback",
    "save_interval",
    "state_saving",
    "time_window",
    "tolerance",
)
_HOOKS = ("__new__", "__getattr__", "__getattribute__", "__setattr__", "__delattr__", "__init_subclass__")
_ACCESSORS = ("property", "setter", "deleter")


@dataclass
class Form:
    """What becomes of a class.

    A C type cannot extend a Python class such as `OptimisticProcess`. A native class with such a base is `wrapped`:
    its body goes in a C type, and its name to an empty Python class that extends both.
    """

    of: Class
    way: Literal["native", "ordinary", "interpreted"]
    reason: str = ""  # for a native class, how it may differ from its source
    base: Form | None = None
    wrapped: bool = False
    own: dict[str, str] = field(default_factory=dict)  # the C type of each field that it adds
    defaults: list[str] = field(default_factory=list)  # those of them that start with a value from the class
    interpreted: dict[Function, str] = field(default_factory=dict)  # methods of a native class, and why

    @property
    def fields(self) -> dict[str, str]:
        return {**(self.base.fields if self.base else {}), **self.own}

    @property
    def c_name(self) -> str:
        return f"_{self.of.name}" if self.wrapped else self.of.name  # either mangles private names alike

    def describe(self) -> Iterator[str]:
        name = self.of.name
        if self.way != "native":
            yield f"{name} is {'an ordinary class' if self.way == 'ordinary' else 'interpreted'}: {self.reason}"
        elif self.reason:
            yield f"{name} is native for its C numbers, but may differ from its source: {self.reason}"
        for method, reason in self.interpreted.items():
            yield f"{name}.{method.name} is interpreted: {reason}"


class Plan:
    """`rejected` has what Cython said of each top-level statement, by its line, each time that it was refused."""

    def __init__(self, survey: Survey, rejected: Mapping[int, list[str]]) -> None:
        self.survey, self.rejected = survey, rejected
        self.forms: dict[Class, Form] = {}
        for known in survey.classes:
            if known.top_level or known.is_process:
                self.forms[known] = self.form_of(known)

    def form_of(self, known: Class) -> Form:
        rejections = self.rejected.get(known.node.lineno, [])
        if reason := self.against_compiling(known) or next(iter(rejections[1:]), None):
            return Form(known, "interpreted", reason)
        interpreted = {method: why for method in known.methods if (why := needs_interpreter(method))}
        reason = next(self.against_c_type(known), None) or next(iter(rejections), None)
        if not reason:
            form = self.native_form(known)
            form.reason, form.interpreted = next(self.differences(form), ""), interpreted
            if not form.reason or (self.asks_for_c(known) and not form.wrapped and not form.defaults):
                return form
            reason = form.reason
        for method, why in interpreted.items():
            return Form(known, "interpreted", f"{reason}; as for {method.name}, {why}")
        return Form(known, "ordinary", reason)

    def against_compiling(self, known: Class) -> str | None:
        if not known.top_level:
            return "it is not at the top level of the file"
        if not known.is_process and not known.foreign_base:
            declares = known.node.decorator_list or any(isinstance(part, ast.AnnAssign) for part in known.node.body)
            if declares or not known.methods or any(base.startswith(("enum.", "typing.")) for base in known.imported):
                return "it is not a process"
        for statement in known.node.body:
            parts = [statement.args, *statement.decorator_list] if isinstance(statement, Function) else [statement]
            for inner in (inner for part in parts for inner in ast.walk(part)):
                if isinstance(inner, ast.Lambda | ast.ClassDef | Function) and not self.asks_for_c(known):
                    return f"line {inner.lineno} makes a function or class, which must stay fit to pickle"
            if isinstance(statement, Function) and statement.name in _HANDLERS and is_generator(statement):
                return f"{statement.name} is a generator"
        return None

    def against_c_type(self, known: Class) -> Iterator[str]:
        if not known.is_process:
            yield f"its base {known.foreign_base} is not in this file" if known.foreign_base else "it is not a process"
        if known.node.decorator_list or known.node.keywords:
            yield "it has a decorator" if known.node.decorator_list else "it has a metaclass or a keyword"
        for base in known.imported:
            if base != _PROCESS and base not in _KINDS:
                yield f"its base {base} is not native"
        for parent in known.parents:
            if parent not in self.forms or self.forms[parent].way != "native":
                yield f"its base {parent.name} is not native"
        for heir in self.survey.classes:
            for other in heir.lineage if known in heir.lineage else ():
                apart = other not in known.lineage and known not in other.lineage
                if apart and ("__slots__" in other.members or (other.is_process and not self.gives_way(other, known))):
                    yield f"{heir.name} extends both it and {other.name}, and a class can have one C base only"
        if self.survey.globals.count(known.name) > 1:
            yield "its name is bound twice"
        if f"_{known.name}" in self.survey.globals and set(known.imported) != {_PROCESS}:
            yield f"the name _{known.name}, which its C type needs, is taken"
        match known.members.get("execute"):
            case None:
                pass
            case ast.FunctionDef(args=ast.arguments(args=[_, _], defaults=[]), decorator_list=[]) as execute if (
                len(parameters(execute)) == 2
            ):
                pass
            case other_form:
                yield f"line {other_form.lineno} does not define execute as a plain execute(self, event)"

    def gives_way(self, rival: Class, to: Class) -> bool:
        """Of two processes that one class extends, that which has asked for C numbers may be native."""
        return self.asks_for_c(to) and not self.asks_for_c(rival)

    def asks_for_c(self, known: Class) -> bool:
        """Whether it, or a class that can be native only if it is, annotates an attribute as a C number."""
        return any(
            known in heir.lineage
            and set(heir.annotations.values()) & _C_TYPES.keys()
            and all(len(c.node.bases) == 1 and not c.node.decorator_list for c in heir.lineage)
            and heir.lineage[-1].imported == [_PROCESS]
            for heir in self.survey.classes
        )

    def native_form(self, known: Class) -> Form:
        base = max((self.forms[parent] for parent in known.parents), key=lambda f: len(f.of.lineage), default=None)
        form = Form(known, "native", base=base)
        form.wrapped = len(known.node.bases) > 1 or (base.wrapped if base else known.imported != [_PROCESS])
        assigned = [u.name for u in self.survey.uses if (u.owner, u.through, u.action) == (known, "self", "sets")]
        kinds = dict.fromkeys(filter(None, assigned), "object")
        for name, annotation in known.annotations.items():
            if "ClassVar" not in annotation:
                kinds[name] = "object" if form.wrapped else _C_TYPES.get(annotation, "object")
        for name, kind in kinds.items():
            is_property = any(is_decorated(c.members.get(name, c.node), *_ACCESSORS) for c in known.lineage)
            if not (is_property or name in SETTINGS or name in form.fields or name.startswith("__")):
                form.own[name] = kind
        form.defaults = [name for name in form.own if name in known.members]
        return form

    def differences(self, form: Form) -> Iterator[str]:
        """How the file could tell this native class from a Python one."""
        known, relatives = form.of, self.survey.relatives(form.of)
        for relative in relatives:
            for name, member in relative.members.items():
                if name in _HOOKS:
                    yield f"line {member.lineno} defines {name}, which C fields would go round"
                elif name == "send" and relative is known:
                    yield f"line {member.lineno} overrides send, which is a C method"
                elif is_decorated(member, "cached_property") and relative in known.lineage:
                    yield f"line {member.lineno} has a cached_property, which needs a __dict__"
                elif name in form.own and (why := self.against_default(name, relative, form)):
                    yield f"{name} is set on instances and, at line {member.lineno}, {why}"
        for name in sorted(form.own.keys() & _INHERITED):
            yield f"its instances set {name}, which it inherits from musik"
        members = {name for older in known.lineage for name in older.members}
        read = {use.name for use in self.survey.uses if use.owner in known.lineage and use.through == "self"}
        for use in self.survey.uses:
            ours, what = use.owner in relatives, f"line {use.line} {use.action} {use.name}"
            if use.name is None:
                if ours and use.action != "reads":
                    yield f"line {use.line} looks up or changes its attributes without naming them"
            elif ours and use.through == "class":
                if use.action == "reads" and use.name in form.defaults:
                    yield f"{what} on the class, where a field hides its default"
                elif use.action in ("sets", "deletes") and use.owner in known.lineage:
                    yield f"{what} on the class, which a C type does not allow"
            elif use.action in ("tests for", "deletes"):
                exact = use.action == "tests for" and use.name in form.defaults
                if use.name in form.own and not exact and (ours or use.owner is None):
                    yield f"{what}, and a field is always there"
            elif use.action == "sets" and use.name not in (*form.fields, *SETTINGS):
                if use.through == "self":
                    if use.owner is known and use.name.startswith("__"):
                        yield f"{what}, which a C type does not allow"
                elif use.owner is known or (use.owner is None and use.name in members | read):
                    yield f"{what} from outside the class, which has no field for it"

    def against_default(self, name: str, giver: Class, form: Form) -> str | None:
        """Why a field cannot start with the value that a class gives its name."""
        if name not in form.defaults or form.of not in giver.lineage:
            return f"on the class {giver.name}"
        match giver.members[name]:
            case ast.Assign([ast.Name()], value) | ast.AnnAssign(value=ast.expr() as value) if self.is_constant(value):
                mentions = (n for s in giver.node.body for n in ast.walk(s.args if isinstance(s, Function) else s))
                if sum(isinstance(n, ast.Name) and giver.mangled(n.id) == name for n in mentions) == 1:
                    return None
                return "on the class, whose body uses it again"
        return "on the class, but not alone to a constant"

    def is_constant(self, node: ast.expr, seen: tuple[str, ...] = ()) -> bool:
        """Whether its value cannot change, so that nobody can tell an instance's copy from the class's."""
        match node:
            case ast.Constant():
                return True
            case ast.Tuple(parts) | ast.Call(ast.Name("float" | "int" | "frozenset"), parts):
                return all(self.is_constant(part, seen) for part in parts)
            case ast.UnaryOp(operand=part):
                return self.is_constant(part, seen)
            case ast.BinOp(left, _, right):
                return self.is_constant(left, seen) and self.is_constant(right, seen)
            case ast.Attribute(holder) if known := self.survey.class_named(holder):
                return any(base.startswith("enum.") for base in known.imported)
            case ast.Name(name) if name not in seen and self.survey.globals.count(name) == 1:
                for statement in self.survey.tree.body:
                    match statement:
                        case ast.Assign([ast.Name(bound)], value) | ast.AnnAssign(ast.Name(bound), _, value):
                            if bound == name and value:
                                return self.is_constant(value, (*seen, name))
        return self.survey.full_name(node).startswith(("math.", "musik.EXTERNAL"))
