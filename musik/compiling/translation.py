"""A model's source as Cython is to see it, and the .pxd that makes C types of its native classes."""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterator, Mapping

from musik.compiling import expressions
from musik.compiling.expressions import KeepMeaning
from musik.compiling.patterns import Lowering
from musik.compiling.plan import SETTINGS, Form, Plan
from musik.compiling.shortcuts import Shortcuts
from musik.compiling.support import DEFAULT
from musik.compiling.survey import Function, Survey, bound_names, is_decorated, needs_interpreter, parameters, self_of

_WIDTHS = {"long long": 8, "double": 8, "bint": 4}  # bytes
_VOID = ("__init__", "__del__", "__setitem__", "__delitem__")  # in a C type these return nothing

_HEADER = f"""\
from musik.compiling cimport matching as kernel_match
from musik.compiling.sites cimport CallSite as kernel_CallSite
from musik.services.events cimport Event as kernel_Event
from musik.services.process cimport SimProcess as kernel_SimProcess
{expressions.DECLARATIONS}"""

_PRELUDE = """\
import musik.compiling.support as kernel_support, musik.services.process as kernel_process, operator as kernel_operator
kernel_interpreter = kernel_support.Interpreter({source!r}, globals())
"""


class Translation:
    """Functions and classes are compiled. The module's other statements run once, and are left to the interpreter.

    Attributes:
        code: The text for Cython.
        declarations: The text of the .pxd.
        code_lines, declaration_lines: For each line of those, the line of the source that it comes from.
        native: The names of the native classes.
        remarks: What is not native, and why.
    """

    def __init__(self, source: bytes, filename: str, rejected: Mapping[int, list[str]] = {}) -> None:
        try:
            compile(source, filename, "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:
            raise ValueError(f"{filename} is not valid Python: {error}") from error
        self.survey, self.rejected = Survey(ast.parse(source)), rejected
        self.statements = statements = self.survey.tree.body
        self.forms = {form.of.node: form for form in Plan(self.survey, rejected).forms.values()}
        self.native = [form.of.name for form in self.forms.values() if form.way == "native"]
        self.remarks = [remark for form in self.forms.values() for remark in form.describe()]
        self.declarations = _HEADER
        self.declaration_lines = dict.fromkeys(range(1, _HEADER.count("\n") + 1), 1)
        opening = next((place for place, s in enumerate(statements) if not _may_open(s)), len(statements))
        prelude = _PRELUDE.format(source=source)
        self.shortcuts, body = Shortcuts(self.survey), []
        for place in range(opening, len(statements)):
            body += self.translate(statements[place], place)
            body += _parse(self.shortcuts.after(statements[place]), statements[place].lineno)
        self.declare(self.shortcuts.declarations(), 1)
        start = [*statements[:opening], *_parse(prelude + self.shortcuts.opening(), 1), *self.declare_globals()]
        module = ast.fix_missing_locations(ast.Module(start + body, []))
        self.code = ast.unparse(module) + "\n"
        self.code_lines = _origins(ast.parse(self.code), module)

    def statement_at(self, line: int) -> int:
        """The line of the top-level statement that holds a line."""
        return next((s.lineno for s in self.statements if line <= (s.end_lineno or s.lineno)), 0)

    def declare(self, lines: list[str], origin: int) -> None:
        for text in lines:
            self.declarations += text + "\n"
            self.declaration_lines[len(self.declaration_lines) + 1] = origin

    def rewrite(self, function: Function, keeper: KeepMeaning) -> None:
        Lowering().visit(function)
        keeper.rewrite(function)
        self.shortcuts.rewrite(function)

    def declare_globals(self) -> list[ast.stmt]:
        """Cython takes a name that it sees nobody assign for a builtin, or for a mistake."""
        c_types = {form.c_name for form in self.forms.values() if form.way == "native"}
        names = sorted({*self.survey.globals, "kernel_globals"} - c_types - {"cython"})
        return _parse(f"def kernel_globals():\n global {', '.join(names)}\n {' = '.join(names)} = None", 1)

    def translate(self, statement: ast.stmt, place: int) -> list[ast.stmt]:
        if isinstance(statement, ast.ClassDef):
            form = self.forms[statement]
            if form.way == "native":
                return self.native_class(form, place)
            if form.way == "ordinary":
                for method in form.of.methods:
                    self.rewrite(method, KeepMeaning())
                return [statement]
        elif statement.lineno in self.rejected:
            name = statement.name if isinstance(statement, Function) else f"Line {statement.lineno}"
            self.remarks.append(f"{name} is interpreted: {self.rejected[statement.lineno][0]}")
        elif isinstance(statement, Function):
            header = (part for head in (statement.args, *statement.decorator_list) for part in ast.walk(head))
            if not needs_interpreter(statement) and not any(isinstance(part, ast.Lambda) for part in header):
                self.rewrite(statement, KeepMeaning())
                return [statement]
        elif isinstance(statement, ast.Import | ast.ImportFrom):
            for_cython = "cython" in ast.unparse(statement).split()  # it keeps such an import to itself
            return [statement, *_parse(f"kernel_interpreter.run({place})" * for_cython, statement.lineno)]
        elif _is_text(statement):
            return []  # alone, it would be taken for the module's docstring
        return _parse(f"kernel_interpreter.run({place})", statement.lineno)

    def native_class(self, form: Form, place: int) -> list[ast.stmt]:
        node, name, line = form.of.node, form.c_name, form.of.node.lineno
        base = form.base.c_name if form.base else "kernel_SimProcess"
        # Numbers come first, and the wide before the narrow, so that they lie in one row, which rollback copies.
        own = sorted(form.own.items(), key=lambda pair: -_WIDTHS.get(pair[1], 0))
        numbers = {field: _WIDTHS[kind] for field, kind in own if kind in _WIDTHS}
        before = f"kernel_process.register_compiled({name}, {tuple(form.own)!r}, {numbers!r})\n"
        members = [f"cdef public {kind} {field}" for field, kind in own]
        c_type = copy.copy(node)
        c_type.name, c_type.bases, c_type.body = name, [ast.Name(base, ast.Load())], []
        for place_in_class, statement in enumerate(node.body):
            if not isinstance(statement, Function):
                c_type.body += self.class_statement(statement, form)
                continue
            if statement in form.interpreted:
                body = f"kernel_body_{statement.lineno}"
                before += f"{body} = kernel_interpreter.method({place}, {place_in_class}, {name})\n"
                call = f"{'return ' * (statement.name not in _VOID)}{body}({', '.join(parameters(statement))})"
                statement.body = [*filter(_is_text, statement.body[:1]), *_parse(call, statement.lineno)]
            else:
                self.keep_meaning(statement, form)
            c_type.body.append(statement)
            if statement.name == "execute":
                members.append("cpdef execute({}, kernel_Event {})".format(*parameters(statement)))
                c_type.body += _entry(statement, name)
        for setting in SETTINGS:
            if setting in form.of.members and not isinstance(form.of.members[setting], Function):
                c_type.body += _parse(f"{setting} = kernel_process.Setting({setting!r}, {setting})", line)
        c_type.body += _first_values(form) or _parse("pass", line)
        self.declare([f"cdef class {name}({base}):", *(f"    {member}" for member in members or ["pass"])], line)
        after = ""
        if form.wrapped:
            after = f"class {node.name}({name}, {', '.join(map(ast.unparse, node.bases))}): __doc__ = {name}.__doc__\n"
            after += f"kernel_process.register_compiled({node.name}, (), {{}})"
        return [*_parse(before, line), c_type, *_parse(after, line)]

    def class_statement(self, statement: ast.stmt, form: Form) -> list[ast.stmt]:
        """A statement of a native class, other than a method."""
        if isinstance(statement, ast.AnnAssign):
            if statement.value is None:
                return []
            statement = ast.copy_location(ast.Assign([statement.target], statement.value), statement)
        if not isinstance(statement, ast.Assign):
            return [statement]
        for target in (name for part in statement.targets for name in ast.walk(part) if isinstance(name, ast.Name)):
            if form.of.mangled(target.id) in form.fields:
                target.id = DEFAULT + form.of.mangled(target.id)
        return [statement]

    def keep_meaning(self, method: Function, form: Form) -> None:
        this, relatives = self_of(method), self.survey.relatives(form.of)
        for part in ast.walk(method):
            match part:
                case ast.Call(ast.Name("super"), []) if method.name == "execute" and this:  # C has no `__class__`
                    part.args = [ast.Name(form.c_name, ast.Load()), ast.Name(this, ast.Load())]
                case ast.Call(ast.Name("super"), [ast.Name(form.of.name) as named, _]):
                    named.id = form.c_name
        if is_decorated(method, "classmethod"):
            this = None
        starts = [m for relative in relatives for m in relative.methods if m.name == "__init__"]
        changing = {
            name
            for use in self.survey.uses
            if use.action == "sets" and use.name in form.fields
            if not any(m.lineno <= use.line <= (m.end_lineno or 0) for m in starts if method not in starts)
            for name in (use.name, use.name.removeprefix(f"_{form.of.name.lstrip('_')}"))
        }
        callables = {name for relative in relatives for s in relative.node.body for name in bound_names(s)}
        self.rewrite(method, KeepMeaning(this, form.fields, changing, {*callables, *form.fields}))


def _entry(execute: Function, owner: str) -> list[ast.stmt]:
    """A method that C calls can hold no closure, and its event stays an `Event`. If need be, let it call another."""
    this, event = parameters(execute)
    parts = [part for statement in execute.body for part in ast.walk(statement)]
    rebinds = any(event in bound_names(statement) for statement in execute.body)
    if not rebinds and not any(isinstance(part, ast.Lambda | Function | ast.GeneratorExp) for part in parts):
        return []
    execute.name = f"kernel_execute_{owner}"
    return _parse(f"def execute({this}, {event}): return {this}.{execute.name}({event})", execute.lineno)


def _first_values(form: Form) -> list[ast.stmt]:
    """The method that gives each field its class's default, as an instance is made."""
    text, owner = "def __cinit__(self):\n" * bool(form.defaults), form.c_name
    for name in form.defaults:
        inherited = f"kernel_support.default_of(type(self), {name!r}, {owner})"
        text += f" self.{name} = self.{DEFAULT}{name} if type(self) is {owner} else {inherited}\n"
    return _parse(text, form.of.node.lineno)


def _parse(text: str, line: int) -> list[ast.stmt]:
    """New statements, which count as being on a line of the source."""
    module = ast.parse(text)
    for node in _statements(module):
        node.lineno = line
    return module.body


def _statements(module: ast.Module) -> Iterator[ast.stmt]:
    return (node for node in ast.walk(module) if isinstance(node, ast.stmt))


def _origins(written: ast.Module, original: ast.Module) -> dict[int, int]:
    lines: dict[int, int] = {}
    for new, old in zip(_statements(written), _statements(original), strict=True):  # the outer ones first
        first = min(part.lineno for part in (new, *getattr(new, "decorator_list", ())))
        lines |= dict.fromkeys(range(first, (new.end_lineno or first) + 1), old.lineno)
    return lines


def _is_text(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _may_open(statement: ast.stmt) -> bool:
    return _is_text(statement) or (isinstance(statement, ast.ImportFrom) and statement.module == "__future__")
