"""The form that each class takes, and why.

A native class is a C type, with a C field for each attribute. A C type has no `__dict__`, cannot be assigned to, and
has special methods of its own kind. Where the file could tell the difference, the class is ordinary: a Python class
with compiled methods. What gains nothing from C, or would lose its meaning, is left to the interpreter.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from musik.compiling.fields import Field, Fields
from musik.compiling.introspection import Introspection
from musik.compiling.recursion import Recursion
from musik.compiling.survey import (
    Class,
    Function,
    Survey,
    bindings,
    has_own_decorator,
    is_decorated,
    is_generator,
    needs_interpreter,
    parameters,
    self_of,
    too_deep,
)

SETTINGS = ("lookahead", "optimistic")

_PROCESS = "musik.SimProcess"
_KINDS = {f"musik.{kind}Process" for kind in ("Bag", "Conservative", "Mixed", "Optimistic", "Resilient", "Reversible")}
_HANDLERS = ("init", "execute", "execute_bag", "commit", "undo")
_OPTIONS = ("no_rollback", "save_interval", "state_saving", "time_window", "tolerance")
_INHERITED = (*_HANDLERS, *_OPTIONS, "id", "now", "rng")
_PLAIN_SPECIALS = (  # those that mean the same in a C type
    *("__init__", "__repr__", "__str__", "__call__", "__doc__"),
    *("__getstate__", "__setstate__", "__reduce__", "__reduce_ex__", "__copy__", "__deepcopy__"),
)
_NO_DESCRIPTORS = ("float", "int", "frozenset", "tuple", "dict", "list", "set", "range", "math.", "collections.")
ACCESSORS = ("property", "setter", "deleter")


@dataclass
class Form:
    """What becomes of a class.

    A native class is `wrapped` if it has a Python base such as `OptimisticProcess`, or values of its own, which may be
    assigned on the class or on an instance. Its body is then compiled as a C type, which keeps the fields, and hands
    the rest to a Python subclass that has the class's name.
    """

    of: Class
    way: Literal["native", "ordinary", "interpreted"]
    reason: str = ""
    base: Form | None = None
    wrapped: bool = False
    own: Fields = field(default_factory=lambda: Fields({}, "", 0))
    interpreted: dict[Function, str] = field(default_factory=dict)  # methods of a native class, and why

    @property
    def fields(self) -> dict[str, Field]:
        return {**(self.base.fields if self.base else {}), **self.own.named}

    @property
    def c_name(self) -> str:
        return f"_{self.of.name}" if self.wrapped else self.of.name  # either mangles private names alike

    def describe(self) -> Iterator[str]:
        name = self.of.name
        if self.way != "native":
            yield f"{name} is {'an ordinary class' if self.way == 'ordinary' else 'interpreted'}: {self.reason}"
        for method, reason in self.interpreted.items():
            yield f"{name}.{method.name} is interpreted: {reason}"


class Plan:
    """`rejected` has what Cython said of each top-level statement, by its line, each time that it was refused."""

    def __init__(self, survey: Survey, rejected: Mapping[int, list[str]]) -> None:
        self.survey, self.rejected = survey, rejected
        self.introspection, self.recursion = Introspection(survey), Recursion(survey)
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
            reason, form.interpreted = next(self.differences(form), None), interpreted
            if not reason:
                return form
        for method, why in interpreted.items():
            return Form(known, "interpreted", f"{reason}; as for {method.name}, {why}")
        return Form(known, "ordinary", reason)

    def needs_python_function(self, function: Function) -> str | None:
        """Why not even a compiled method that calls the interpreted one will do."""
        if is_decorated(function, "staticmethod") and has_own_decorator(function):
            return f"{function.name} is static and has another decorator, which Cython would apply last"
        return self.introspection.against_compiling(function) or self.recursion.against_compiling(function)

    def against_compiling(self, known: Class) -> str | None:
        if not known.top_level:
            return "it is not at the top level of the file"
        if not known.is_process and not known.foreign_base:
            declares = known.node.decorator_list or any(isinstance(part, ast.AnnAssign) for part in known.node.body)
            if declares or not known.methods or any(base.startswith(("enum.", "typing.")) for base in known.imported):
                return "it is not a process"
        for statement in known.node.body:
            parts = [statement.args, *statement.decorator_list] if isinstance(statement, Function) else [statement]
            if reason := next(filter(None, map(too_deep, parts)), None):
                return reason
            if isinstance(statement, Function) and (reason := self.needs_python_function(statement)):
                return reason
            for inner in (inner for part in parts for inner in ast.walk(part)):
                if isinstance(inner, ast.Lambda | ast.ClassDef | ast.GeneratorExp | Function):
                    return f"line {inner.lineno} makes a function or class, which must stay fit to pickle"
            if not isinstance(statement, Function | ast.Assign | ast.AnnAssign | ast.Expr | ast.Pass):
                return f"line {statement.lineno} is neither a method nor a plain assignment"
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
                if apart and ("__slots__" in other.members or other.is_process):
                    yield f"{heir.name} extends both it and {other.name}, and a class can have one C base only"
        if self.survey.globals.count(known.name) > 1:
            yield "its name is bound twice"
        for method in known.methods:
            if (this := self_of(method)) and list(bindings(method)).count(this) > 1:
                yield f"the method at line {method.lineno} binds {this} again"
        match known.members.get("execute"):
            case None:
                pass
            case ast.FunctionDef(args=ast.arguments(args=[_, _], defaults=[]), decorator_list=[]) as execute if (
                len(parameters(execute)) == 2
            ):
                pass
            case other_form:
                yield f"line {other_form.lineno} does not define execute as a plain execute(self, event)"

    def native_form(self, known: Class) -> Form:
        base = max((self.forms[parent] for parent in known.parents), key=lambda f: len(f.of.lineage), default=None)
        form = Form(known, "native", base=base)
        assigned = [u.name for u in self.survey.uses if (u.owner, u.through, u.action) == (known, "self", "sets")]
        names = dict.fromkeys(filter(None, assigned), "object")
        names |= {name: annotation for name, annotation in known.annotations.items() if "ClassVar" not in annotation}
        members = {name: member for older in reversed(known.lineage) for name, member in older.members.items()}
        values = {name for name, member in known.members.items() if not isinstance(member, Function)}
        hiding = {name for name in [*names, *form.fields] if name in members}
        hiding -= {name for name in hiding if is_decorated(members[name], *ACCESSORS) and name not in form.fields}
        form.wrapped = len(known.node.bases) > 1 or (base.wrapped if base else known.imported != [_PROCESS])
        form.wrapped |= bool((values | hiding) - {*SETTINGS, *_OPTIONS, "__doc__"})
        form.wrapped |= self.introspection.needs_python_class()
        taken = {*members, *SETTINGS, *_INHERITED, *form.fields}
        own = {name: kind for name, kind in names.items() if name not in taken and not name.startswith("__")}
        form.own = Fields(own, form.c_name, base.own.row + 1 if base else 0)
        return form

    def differences(self, form: Form) -> Iterator[str]:
        """How the file could tell this native class from a Python one."""
        known, relatives = form.of, self.survey.relatives(form.of)
        if form.wrapped and form.c_name in self.survey.globals:
            yield f"the name {form.c_name}, which its C type needs, is taken"
        for relative in relatives:
            for name, member in relative.members.items():
                special = name.startswith("__") and name not in _PLAIN_SPECIALS
                if (special and relative is known) or name == "__getattribute__":
                    yield f"line {member.lineno} defines {name}, which means something else in a C type"
                elif (name == "send" and relative is known) or name in ("id", "rng"):
                    yield f"line {member.lineno} overrides {name}, which C reaches directly"
                elif is_decorated(member, "cached_property") and relative in known.lineage:
                    yield f"line {member.lineno} has a cached_property, which needs a __dict__"
        for statement in known.node.body:
            match statement:
                case ast.Assign(value=ast.Call(maker)) | ast.AnnAssign(value=ast.Call(maker)):
                    if not self.survey.full_name(maker).startswith(_NO_DESCRIPTORS):
                        yield f"line {statement.lineno} may make a descriptor, which a C type does not tell its name"
        members = {name for older in known.lineage for name in older.members}
        read = {use.name for use in self.survey.uses if use.owner in known.lineage and use.through == "self"}
        for use in self.survey.uses:
            ours, what = use.owner in relatives, f"line {use.line} {use.action} {use.name}"
            if use.name is None:
                if ours and use.action != "reads":
                    yield f"line {use.line} looks up or changes its attributes without naming them"
            elif ours and use.through == "class":
                if use.action in ("sets", "deletes") and use.owner in known.lineage:
                    yield f"{what} on the class, which a C type does not allow"
                elif use.name in form.own.named:
                    yield f"{what} on the class, where a C type has its field"
            elif use.action == "sets" and use.name in _INHERITED and use.owner is known:
                yield f"its instances set {use.name}, which it inherits from musik"
            elif use.action == "sets" and use.name not in (*form.fields, *SETTINGS):
                if use.through == "self":
                    if use.owner is known and use.name.startswith("__"):
                        yield f"{what}, which a C type does not allow"
                elif use.owner is known or (use.owner is None and use.name in members | read and not form.wrapped):
                    yield f"{what} from outside the class, which has no field for it"
        for method in (method for relative in relatives for method in relative.methods):
            for part in ast.walk(method):
                match part:
                    case ast.Call(ast.Attribute(_, "execute"), [*_, given]) if not isinstance(given, ast.Name):
                        yield f"line {part.lineno} calls execute, which in a C type takes only an Event"
        yield from self.introspection.against_c_type(known, form.wrapped)
