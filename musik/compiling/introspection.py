"""The ways in which a file looks into classes and functions, and so could tell compiled ones from their source."""

from __future__ import annotations

import ast
from collections.abc import Iterator

from musik.compiling.survey import Class, Function, Survey, is_decorated, last_name, self_of

_OF_FUNCTIONS = ("inspect.isfunction", "inspect.getsource", "types.FunctionType", "types.LambdaType")
_SIGNATURES = ("inspect.signature", "inspect.getfullargspec")
_OF_ANNOTATIONS = (".__annotations__", ".get_annotations", ".get_type_hints")
_LINEAGE = ("__mro__", "__base__", "__bases__", "__subclasses__", "mro", "getmro")
_OF_PROPERTIES = ("getter", "setter", "deleter", "fget", "fset", "fdel", "__get__", "__set__")
_LOOKERS = ("super", "type", "isinstance", "getattr", "hasattr", "setattr")
_KEEPS_NAMES = ("property", "staticmethod", "classmethod", "abc.", "functools.", "typing.", "contextlib.")


class Introspection:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.parents = {part: node for node in ast.walk(survey.tree) for part in ast.iter_child_nodes(node)}
        mentions = [node for node in self.parents if isinstance(node, ast.Name | ast.Attribute)]
        self.full_names = {node: survey.full_name(node) for node in mentions}
        self.held = {last_name(node): node.lineno for node in mentions if self.is_held(node)}
        self.against_any_function = next(self.looks_into_functions(), None)

    def is_held(self, node: ast.Name | ast.Attribute) -> bool:
        """Whether it is taken as a value, and not called."""
        parent = self.parents[node]
        return isinstance(node.ctx, ast.Load) and not (isinstance(parent, ast.Call) and parent.func is node)

    def looks_into_functions(self) -> Iterator[str]:
        for node, name in self.full_names.items():
            assigns = isinstance(node.ctx, ast.Store) and name.endswith((".__defaults__", ".__kwdefaults__"))
            if assigns or name in _OF_FUNCTIONS or name.endswith(".__closure__"):
                yield f"line {node.lineno} uses {last_name(node)}, which is for Python's own functions"

    def against_compiling(self, function: Function) -> str | None:
        """A decorator's closure is pickled with the function in it, unless it takes that function's name."""
        for decorator in function.decorator_list if function.name in self.held else ():
            name = self.survey.full_name(decorator.func if isinstance(decorator, ast.Call) else decorator)
            if not (name.startswith(_KEEPS_NAMES) or name.endswith(_OF_PROPERTIES) or self.keeps_names(name)):
                return f"line {self.held[function.name]} holds {function.name}, which under {name} may not pickle"
        return self.against_any_function

    def keeps_names(self, decorator: str) -> bool:
        parts = set(ast.walk(self.survey.helpers[decorator])) if decorator in self.survey.helpers else set()
        return any(name == "functools.wraps" for node, name in self.full_names.items() if node in parts)

    def needs_python_class(self) -> bool:
        """An instance of a bare C type has no weak references, and the type does not give its `__annotations__`."""
        names = self.full_names.values()
        return any(name.startswith("weakref.") or name.endswith(_OF_ANNOTATIONS) for name in names)

    def against_c_type(self, known: Class, wrapped: bool) -> Iterator[str]:
        properties = {method.name for method in known.methods if is_decorated(method, "property")}
        for node in self.full_names:
            match node:
                case ast.Attribute(ast.Attribute(_, member), part) if member in properties and part in _OF_PROPERTIES:
                    yield f"line {node.lineno} uses {member}.{part}, and a C type has properties of its own kind"
                case ast.Name("property") if properties and self.is_held(node):
                    if not isinstance(self.parents[node], Function):
                        yield f"line {node.lineno} looks for properties, and a C type has them of its own kind"
                case ast.Attribute(_, "__class__", ast.Store()):
                    yield f"line {node.lineno} assigns to __class__, which a C type does not allow"
                case ast.Name("__class__") if node in ast.walk(known.node):
                    yield f"line {node.lineno} uses __class__, which means something else in a C type"
                case ast.Attribute(ast.Call(ast.Name("super")) | ast.Name("object"), "__getstate__"):
                    if any(node in ast.walk(relative.node) for relative in self.survey.relatives(known)):
                        yield f"line {node.lineno} uses Python's __getstate__, which does not list a C type's fields"
                case ast.Attribute(_, part) if wrapped and part in _LINEAGE:
                    yield f"line {node.lineno} uses {part}, which would show its C type"
        for name in sorted(known.members.keys() & {"__init__", "__call__"}):
            for line in self.asks_for_signature(name):
                yield f"line {line} may ask for the signature of {name}, which a C type does not keep"
        listings = [use.line for use in self.survey.uses if use.action == "lists" and use.owner is None]
        for line in self.escapes(known) if listings else ():
            yield f"line {listings[0]} lists the attributes of an object, which may be the instance of line {line}"
        for line in self.borrowings(known):
            yield f"line {line} takes a method of it for another class, which lacks its fields"

    def asks_for_signature(self, special: str) -> Iterator[int]:
        for node, name in self.full_names.items():
            match self.parents[node]:
                case ast.Call(_, [ast.Name(given)]) if given in self.survey.helpers:
                    pass
                case _ if name in _SIGNATURES or (name.endswith(f".{special}") and self.is_held(node)):
                    yield node.lineno

    def escapes(self, known: Class) -> Iterator[int]:
        """The lines at which an instance goes to a place where its class is no longer plain to see."""
        relatives = self.survey.relatives(known)
        for method in (method for relative in relatives for method in relative.methods):
            for node in ast.walk(method):
                if isinstance(node, ast.Name) and node.id == self_of(method) and self.goes_on(node, _LOOKERS):
                    yield node.lineno
        for node in self.parents:
            if isinstance(node, ast.Call) and self.survey.class_named(node.func) in relatives:
                yield from [node.lineno] if self.goes_on(node, ("add", "spawn")) else []

    def goes_on(self, instance: ast.expr, ends: tuple[str, ...]) -> bool:
        """It does not if it is given to a function of those that are its `ends`, or is what a factory returns."""
        parent = self.parents[instance]
        if isinstance(parent, ast.Call):
            return last_name(parent.func) not in ends
        return not isinstance(parent, ast.Attribute | ast.Lambda)

    def borrowings(self, known: Class) -> Iterator[int]:
        """A compiled method takes its `self` for an instance of its C type, and does not check."""
        methods = {method.name for method in known.methods if not is_decorated(method, "staticmethod", "classmethod")}
        for other in self.survey.classes:
            for node in ast.walk(other.node) if known not in other.lineage else ():
                if isinstance(node, ast.Attribute) and node.attr in methods:
                    named = self.survey.class_named(node.value)
                    yield from [node.lineno] if named and known in named.lineage else []
