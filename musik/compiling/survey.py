"""What a model's file defines, and what it does with attributes, as far as its syntax shows."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Function = ast.FunctionDef | ast.AsyncFunctionDef
Action = Literal["reads", "sets", "deletes", "tests for", "lists"]
Through = Literal["self", "class", "other"]

_REFLECTION: dict[str, Action] = {"hasattr": "tests for", "setattr": "sets", "delattr": "deletes"}
_CONTEXTS: dict[type, Action] = {ast.Load: "reads", ast.Store: "sets", ast.Del: "deletes"}
_DONE_WITH_ITEMS = (
    *("all", "any", "max", "min", "next", "sorted", "sum", "fsum", "prod", "mean", "fmean", "nsmallest", "nlargest"),
    *("Counter", "deque", "dict", "frozenset", "list", "set", "tuple", "extend", "join", "update"),
)
_DONE_WITH_KEY = ("sorted", "sort", "min", "max", "nsmallest", "nlargest", "insort", "bisect_left", "bisect_right")
_MOST_LEVELS = 60


@dataclass(frozen=True)
class Use:
    """Something done with an attribute, or with any of them if `name` is None."""

    action: Action
    name: str | None
    line: int
    owner: Class | None  # the class of the object, if the syntax shows it
    through: Through


class Class:
    """A class statement. Of its bases, `parents` are in the file, and `imported` has the full names of the rest."""

    def __init__(self, node: ast.ClassDef, survey: Survey) -> None:
        self.node, self.name = node, node.name
        self.top_level = node in survey.tree.body
        self.parents = [known for base in node.bases if (known := survey.class_named(base))]
        self.imported = [survey.full_name(base) for base in node.bases if not survey.class_named(base)]
        self.lineage: list[Class] = [self, *(older for parent in self.parents for older in parent.lineage)]
        self.methods = [part for part in node.body if isinstance(part, Function)]
        self.members = {self.mangled(name): part for part in node.body for name in bound_names(part)}
        self.annotations = {
            self.mangled(part.target.id): ast.unparse(part.annotation)
            for part in node.body
            if isinstance(part, ast.AnnAssign) and isinstance(part.target, ast.Name) and part.value is None
        }

    def mangled(self, name: str) -> str:
        return mangled(name, self.name)

    @property
    def is_process(self) -> bool:
        bases = (base for older in self.lineage for base in older.imported)
        return any(base.startswith("musik.") and base.endswith("Process") for base in bases)

    @property
    def foreign_base(self) -> str | None:
        """A base from another file that is not Python's own, and so may be a process."""
        bases = (base for older in self.lineage for base in older.imported if "." in base)
        return next((base for base in bases if base.partition(".")[0] not in sys.stdlib_module_names), None)


class Survey:
    def __init__(self, tree: ast.Module) -> None:
        self.tree = tree
        self.imports = dict(_imports(tree))
        self.classes: list[Class] = []
        for node in sorted((n for n in ast.walk(tree) if isinstance(n, ast.ClassDef)), key=lambda n: n.lineno):
            self.classes.append(Class(node, self))
        self.globals = [name for statement in tree.body for name in bound_names(statement)]
        self.globals += [name for node in ast.walk(tree) if isinstance(node, ast.Global) for name in node.names]
        self.uses: list[Use] = []
        self.helpers = {node.name: node for node in tree.body if isinstance(node, Function)}
        self._followed: set[tuple[str, str, Class]] = set()
        self._visit(tree, None, {})

    def class_named(self, node: ast.expr) -> Class | None:
        named = [known for known in self.classes if isinstance(node, ast.Name) and known.name == node.id]
        return named[-1] if named else None

    def full_name(self, node: ast.expr) -> str:
        """A dotted name as it would be without aliases. Any of musik's is given as `musik.Name`."""
        first, dot, rest = ast.unparse(node).partition(".")
        if first not in self.imports and first.endswith("Process") and self.imports.get("*") == "musik.*":
            return f"musik.{first}"
        name = self.imports.get(first, first) + dot + rest
        return f"musik.{name.rpartition('.')[2]}" if name.startswith("musik.services.") else name

    def relatives(self, of: Class) -> list[Class]:
        """The classes whose methods may get one of its instances as `self`."""
        return [older for known in self.classes if of in known.lineage for older in known.lineage]

    def _visit(self, node: ast.AST, inside: Class | None, names: dict[str, tuple[Class, Through]]) -> None:
        """Note the uses under a node. `names` has the variables that are known to hold an instance or a class."""
        if isinstance(node, ast.ClassDef):
            inside = next(known for known in self.classes if known.node is node)
        elif isinstance(node, Function):
            names = {name: held for name, held in names.items() if name not in parameters(node)}
            if inside and node in inside.methods and (this := self_of(node)):
                names[this] = inside, "class" if is_decorated(node, "classmethod") else "self"
        elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            owner, through = self._holder(node.value, names)
            if owner:
                names[node.targets[0].id] = owner, "class" if through == "class" else "other"
        elif isinstance(node, ast.Call):
            self._follow(node, names)
        for action, holder, name in _uses(node):
            name = inside.mangled(name) if inside and name else name
            self.uses.append(Use(action, name, holder.lineno, *self._holder(holder, names)))
        for part in ast.iter_child_nodes(node):
            self._visit(part, inside, names)

    def _follow(self, call: ast.Call, names: dict[str, tuple[Class, Through]]) -> None:
        """Look again at a function of the file, now that an argument is known to be an instance."""
        if helper := self.helpers.get(ast.unparse(call.func)):
            for parameter, argument in zip(parameters(helper), call.args, strict=False):
                owner, through = self._holder(argument, names)
                if owner and (helper.name, parameter, owner) not in self._followed:
                    self._followed.add((helper.name, parameter, owner))
                    for statement in helper.body:
                        self._visit(statement, None, {parameter: (owner, "class" if through == "class" else "other")})

    def _holder(self, node: ast.expr, names: dict[str, tuple[Class, Through]]) -> tuple[Class | None, Through]:
        match node:
            case ast.Name(name) if name in names:
                return names[name]
            case ast.Name() if known := self.class_named(node):
                return known, "class"
            case ast.Call(ast.Name("type"), [instance]) | ast.Attribute(instance, "__class__"):
                return self._holder(instance, names)[0], "class"
            case ast.Call(ast.Name("super")):
                return next((owner for owner, through in names.values() if through == "self"), None), "class"
            case ast.Call(maker):
                owner, through = self._holder(maker, names)
                return owner if through == "class" else None, "other"
        return None, "other"


def _uses(node: ast.AST) -> Iterator[tuple[Action, ast.expr, str | None]]:
    match node:
        case ast.Attribute(holder, "__dict__") | ast.Call(ast.Name("vars" | "dir"), [holder]):
            yield "lists", holder, None
        case ast.Call(ast.Attribute(ast.Name("object"), "__setattr__"), [holder, named, _]) | ast.Call(
            ast.Attribute(holder, "__setattr__"), [named, _]
        ):
            yield "sets", holder, _text(named)
        case ast.Attribute(holder, name, context):
            yield _CONTEXTS[type(context)], holder, name
        case ast.Call(ast.Name("getattr"), [holder, named, *default]):
            yield "tests for" if default else "reads", holder, _text(named)
        case ast.Call(ast.Name(function), [holder, named, *_]) if function in _REFLECTION:
            yield _REFLECTION[function], holder, _text(named)


def _text(node: ast.expr) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def _imports(tree: ast.Module) -> Iterator[tuple[str, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.asname, alias.name) for alias in node.names if alias.asname)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                if alias.name != "*" or node.module == "musik":
                    yield alias.asname or alias.name, f"{'.' * node.level}{node.module}.{alias.name}"


def mangled(name: str, owner: str) -> str:
    """A name as it is spelt within the class `owner`, if there is one."""
    private = owner.strip("_") and name.startswith("__") and not name.endswith("__")
    return f"_{owner.lstrip('_')}{name}" if private else name


def bound_names(node: ast.AST) -> Iterator[str]:
    """The names that a statement binds or deletes in its own scope."""
    match node:
        case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
            yield name
            return
        case ast.Lambda() | ast.comprehension() | ast.AnnAssign(value=None):
            return
        case ast.alias(name, alias) if name != "*":
            yield alias or name.partition(".")[0]
        case ast.Name(name, ast.Store() | ast.Del()) | ast.MatchAs(name=str(name)) | ast.MatchStar(str(name)):
            yield name
    for part in ast.iter_child_nodes(node):
        yield from bound_names(part)


def bindings(tree: ast.AST) -> Iterator[str]:
    """A name for each place that binds or deletes one, in any scope."""
    for node in ast.walk(tree):
        match node:
            case ast.Name(name, ast.Store() | ast.Del()) | ast.arg(name) | ast.ExceptHandler(name=str(name)):
                yield name
            case ast.MatchAs(name=str(name)) | ast.MatchStar(str(name)) | ast.MatchMapping(rest=str(name)):
                yield name
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef() | ast.alias():
                yield from bound_names(node)
            case ast.Global(names) | ast.Nonlocal(names):
                yield from names


def _parameters(function: Function) -> list[ast.arg]:
    given = function.args
    return [p for p in (*given.posonlyargs, *given.args, given.vararg, *given.kwonlyargs, given.kwarg) if p]


def parameters(function: Function) -> list[str]:
    return [parameter.arg for parameter in _parameters(function)]


def annotations_of(node: ast.stmt) -> dict[str, ast.expr]:
    """Those that a function keeps, or that a statement adds to its class's."""
    if isinstance(node, Function):
        given = {parameter.arg: parameter.annotation for parameter in _parameters(node)} | {"return": node.returns}
        return {name: annotation for name, annotation in given.items() if annotation}
    return {ast.unparse(node.target): node.annotation} if isinstance(node, ast.AnnAssign) and node.simple else {}


def self_of(method: Function) -> str | None:
    positional = [*method.args.posonlyargs, *method.args.args]
    return positional[0].arg if positional and not is_decorated(method, "staticmethod") else None


def is_decorated(node: ast.AST, *names: str) -> bool:
    return isinstance(node, Function) and any(last_name(decorator) in names for decorator in node.decorator_list)


def has_own_decorator(method: Function) -> bool:
    """Whether it has one that may look at it, or hide it."""
    return any(last_name(decorator) not in ("staticmethod", "classmethod") for decorator in method.decorator_list)


def last_name(node: ast.expr) -> str:
    return ast.unparse(node).rpartition(".")[2]


def is_generator(function: Function) -> bool:
    suspends = any(isinstance(part, ast.Yield | ast.YieldFrom) for part in ast.walk(function))
    return suspends or isinstance(function, ast.AsyncFunctionDef)


def too_deep(node: ast.AST) -> str | None:
    """Rewriting puts up to three brackets round each level of an expression, and Python's parser takes 200."""
    level = [part for part in ast.walk(node) if isinstance(part, ast.expr)]
    for _ in range(_MOST_LEVELS):
        level = [inner for part in level for inner in _operands(part)]
    return f"line {level[0].lineno} has an expression more than {_MOST_LEVELS} levels deep" if level else None


def _operands(node: ast.AST) -> Iterator[ast.expr]:
    for part in ast.iter_child_nodes(node):
        yield from [part] if isinstance(part, ast.expr) else _operands(part)


def needs_interpreter(function: Function) -> str | None:
    """Why a function is not to be compiled, if so: what it makes may be kept or sent, and must then be pickled."""
    if is_generator(function):
        return "it is a generator"
    if reason := too_deep(function):
        return reason
    parts = [part for statement in function.body for part in ast.walk(statement)]
    calls = [part for part in parts if isinstance(part, ast.Call)]
    spent = [call.func for call in calls]
    spent += [k.value for c in calls if last_name(c.func) in _DONE_WITH_KEY for k in c.keywords if k.arg == "key"]
    kept = {part.id for part in parts if isinstance(part, ast.Name) and part not in spent}
    spent += [a for c in calls if last_name(c.func) in _DONE_WITH_ITEMS for a in c.args]
    spent += [part.value for part in parts if isinstance(part, ast.Starred)]
    spent += [part.iter for part in parts if isinstance(part, ast.For | ast.comprehension)]
    spent += [p.value for p in parts if isinstance(p, ast.Assign) and all(type(t) is ast.Tuple for t in p.targets)]
    for part in parts:
        match part:
            case ast.Call(ast.Name("locals" | "vars" | "dir"), []) | ast.Call(ast.Name("eval" | "exec")):
                return f"line {part.lineno} looks at its variables"
            case ast.GeneratorExp() if part not in spent:
                return f"line {part.lineno} makes a generator, which must stay fit to save"
        if isinstance(part, ast.ClassDef):
            return f"line {part.lineno} makes a class, which must stay fit to pickle"
        if (isinstance(part, ast.Lambda) and part not in spent) or (
            isinstance(part, Function) and (part.name in kept or part.decorator_list)
        ):
            return f"line {part.lineno} makes a function, which must stay fit to pickle"
    return None
