"""Turns a model in typed Python into an extension module whose handlers call the kernel directly.

setup.py runs this file before the package is built, so it imports nothing of musik's.
"""

from __future__ import annotations

import ast
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

DIRECTIVES = {"language_level": 3, "annotation_typing": False, "auto_pickle": False}
_MODEL_DIRECTIVES = {**DIRECTIVES, "overflowcheck": True, "nonecheck": True}

# Fusing a multiply and an add rounds once instead of twice, which would make compiled results differ.
C_FLAGS = ["/fp:strict"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off", "-w"]

_PACKAGE = Path(__file__).resolve().parent
_C_TYPES = {"int": "long long", "float": "double", "bool": "bint"}
_C_DRAWS = ("random", "uniform", "expovariate", "randrange", "choice")
_SETTINGS = ("lookahead", "optimistic")
_HEADER = """\
from musik.services.events cimport Event as kernel_Event
from musik.services.process cimport SimProcess as kernel_SimProcess
"""


def layout() -> int:
    """A checksum of the C declarations that a compiled model depends on."""
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(_PACKAGE.glob("*/*.pxd"))))


def check_current(extension: str, compiled_for: int, compiled_from: int) -> None:
    """Called by each compiled model as it is imported, with its file and the checksums of musik and of its source."""
    path = Path(extension)
    source = path.with_name(path.name.partition(".")[0] + ".py")
    cure = f"delete it, or run `musik compile {source}` again"
    if compiled_for != layout():
        raise ImportError(f"{path} was compiled for another version of musik; {cure}")
    if source.exists() and zlib.crc32(source.read_bytes()) != compiled_from:
        raise ImportError(f"{source.name} has changed since {path} was compiled, which would run in its place; {cure}")


def same(value: Any) -> Any:
    """Called by a compiled model, to hide the type of a value from Cython."""
    return value


class Translation:
    """A model's source, edited within its lines so that tracebacks keep their numbers, and a .pxd to go with it.

    Each class whose only base is `SimProcess`, or another such class of the file, becomes a C type, and each of
    its attributes a C field.
    """

    def __init__(self, source: bytes, filename: str) -> None:
        from importlib.util import decode_source

        try:
            tree = ast.parse(source, filename)
        except (SyntaxError, ValueError) as error:
            raise ValueError(f"{filename} is not valid Python: {error}") from error
        self.filename, self.lines = filename, [line.encode() for line in decode_source(source).split("\n")]
        self.lines[:2] = [b"" if line.startswith(b"#") else line for line in self.lines[:2]]  # it is UTF-8 now
        self.edits: list[tuple[int, int, int, str]] = []
        self.fields: dict[str, dict[str, str]] = {}  # of each C class, inherited ones too
        self.declarations = _HEADER
        self.ending = "\nimport musik.compiler as kernel_compiler, musik.services.process as kernel_process\n"
        self.ending += f"kernel_compiler.check_current(__file__, {layout()}, {zlib.crc32(source)})\n"
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and len(node.bases) == 1 and not (node.decorator_list or node.keywords):
                base = ast.unparse(node.bases[0])
                if base in self.fields or base in ("SimProcess", "musik.SimProcess"):
                    self.add_class(node, base)
            elif isinstance(node, ast.FunctionDef) and any(map(_is_definition, list(ast.walk(node))[1:])):
                self.leave_interpreted(node)
        if not self.fields:
            raise ValueError(f"{filename} has no class to compile; give one SimProcess as its only base, undecorated")

    def add_class(self, node: ast.ClassDef, base: str) -> None:
        inherited = self.fields.get(base, {})
        if base not in self.fields:
            base = "kernel_SimProcess"
            self.replace(node.bases[0], base)
        fields = {_mangled(name, node): "object" for name in _assigned(node) if name not in _SETTINGS}
        for statement in node.body:
            if isinstance(statement, ast.FunctionDef):
                fields.pop(statement.name, None)  # a property
                self.keep_meaning(ast.Module(statement.body, []))  # defaults run before `same` is imported
                if statement.name == "execute":
                    self.fit_execute(statement, node)
            elif isinstance(statement, ast.AnnAssign) and statement.value is None:
                name = _mangled(ast.unparse(statement.target), node)
                fields[name] = _C_TYPES.get(ast.unparse(statement.annotation), "object")
                self.replace(statement, "pass")
            elif isinstance(statement, ast.Assign | ast.AnnAssign):
                self.add_constant(statement, {**inherited, **fields})
        own = {name: kind for name, kind in fields.items() if name not in inherited and name not in _SETTINGS}
        self.fields[node.name] = {**inherited, **own}
        members = [f"cdef public {kind} {name}" for name, kind in own.items()]
        members += [
            f"cpdef execute({method.args.args[0].arg}, kernel_Event {method.args.args[-1].arg})"
            for method in node.body
            if isinstance(method, ast.FunctionDef) and method.name == "execute"
        ]
        self.declarations += f"\ncdef class {node.name}({base}):\n" + "".join(f"    {m}\n" for m in members or ["pass"])
        self.ending += f"kernel_process.register_compiled({node.name}, {tuple(own)!r})\n"

    def keep_meaning(self, node: ast.AST) -> None:
        """Leave to Python a power, which in C overflows unseen, and a method of `rng` that is not called at once."""
        called = node.func if isinstance(node, ast.Call) else None
        for part in ast.iter_child_nodes(node):
            if isinstance(part, ast.BinOp | ast.AugAssign) and isinstance(part.op, ast.Pow):
                self.untype(part.right if isinstance(part, ast.BinOp) else part.value)
            elif isinstance(part, ast.Attribute) and part.attr in _C_DRAWS and part is not called:
                self.untype(part.value)
            if not isinstance(part, ast.JoinedStr):  # Python 3.11 misplaces what is inside
                self.keep_meaning(part)

    def untype(self, node: Any) -> None:
        self.edits.append((node.lineno - 1, node.col_offset, node.col_offset, "kernel_compiler.same(("))
        self.edits.append((node.end_lineno - 1, node.end_col_offset, node.end_col_offset, "))"))

    def fit_execute(self, method: ast.FunctionDef, owner: ast.ClassDef) -> None:
        """A method that is called from C does not know its class, and cannot hold a closure."""
        parts, this, event = list(ast.walk(method))[1:], method.args.args[0].arg, method.args.args[-1].arg
        for part in parts:
            if isinstance(part, ast.Call) and ast.unparse(part) == "super()":
                self.replace(part, f"super({owner.name}, {this})")
        if any(_is_definition(part) or isinstance(part, ast.GeneratorExp) for part in parts):
            name, header, after = f"kernel_execute_{owner.name}", self.lines[method.lineno - 1], owner.end_lineno or 0
            start = header.index(b"execute")
            self.edits.append((method.lineno - 1, start, start + len("execute"), name))
            stub = f"{header[: method.col_offset].decode()}def execute({this}, {event}): {this}.{name}({event})"
            self.lines += [b""] * (after == len(self.lines))
            self.edits.append((after, 0, 0, stub + "\n" * bool(self.lines[after].partition(b"#")[0].strip())))

    def add_constant(self, statement: ast.Assign | ast.AnnAssign, fields: dict[str, str]) -> None:
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        names = [name.id for target in targets for name in ast.walk(target) if isinstance(name, ast.Name)]
        for name in names:
            if name in fields:
                raise ValueError(
                    f"{self.filename}, line {statement.lineno}: {name} is set on the class and on its instances, "
                    "which a compiled class cannot do; give it its first value in __init__"
                )
        if statement.value is not None and (isinstance(statement, ast.AnnAssign) or set(names) & set(_SETTINGS)):
            value = ast.unparse(statement.value)
            if len(names) > 1:
                raise ValueError(f"{self.filename}, line {statement.lineno}: set {names[0]} in a statement of its own")
            if names[0] in _SETTINGS:
                value = f"__import__('musik').services.process.Setting({names[0]!r}, {value})"
            self.replace(statement, f"{names[0]} = {value}")

    def leave_interpreted(self, node: ast.FunctionDef) -> None:
        """What a function defines may be a factory, which must be pickled for the ranks; a compiled one cannot be."""
        node.lineno = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
        text = b"\n" * (node.lineno - 1) + b"\n".join(self.lines[node.lineno - 1 : node.end_lineno])
        future = "__import__('__future__').annotations.compiler_flag"
        run = f"exec(compile({text!r}, {self.filename!r}, 'exec', {future}), globals())"
        self.replace(node, f"{run}; {node.name} = globals()[{node.name!r}]")

    def replace(self, node: Any, text: str) -> None:
        for line in range(node.lineno, node.end_lineno):
            self.edits.append((line, 0, node.end_col_offset if line == node.end_lineno - 1 else sys.maxsize, ""))
        end = node.end_col_offset if node.lineno == node.end_lineno else sys.maxsize
        self.edits.append((node.lineno - 1, node.col_offset, end, text))

    def source(self) -> bytes:
        lines = list(self.lines)
        for line, start, end, text in sorted(self.edits, reverse=True):
            lines[line] = lines[line][:start] + text.encode() + lines[line][end:]
        return b"\n".join(lines) + self.ending.encode()


def _is_definition(node: ast.AST) -> bool:
    return isinstance(node, ast.Lambda | ast.FunctionDef | ast.ClassDef)


def _mangled(name: str, owner: ast.ClassDef) -> str:
    return f"_{owner.name.lstrip('_')}{name}" if name.startswith("__") and not name.endswith("__") else name


def _assigned(node: ast.ClassDef) -> Iterator[str]:
    """The attributes that a class's methods set on `self`."""
    for method in node.body:
        if isinstance(method, ast.FunctionDef) and method.args.args:
            for part in ast.walk(method):
                stored = isinstance(part, ast.Attribute) and isinstance(part.ctx, ast.Store)
                if stored and ast.unparse(part.value) == method.args.args[0].arg:  # type: ignore[attr-defined]
                    yield part.attr  # type: ignore[attr-defined]


def extension(path: Path, module: str, scratch: Path) -> tuple[Any, list[str]]:
    """Translate a model into C in a scratch folder. Return the extension to build, and the classes that it has."""
    from Cython.Build import cythonize
    from setuptools import Extension

    translation = Translation(path.read_bytes(), str(path))
    stem = scratch.joinpath(*module.split("."))
    stem.parent.mkdir(parents=True, exist_ok=True)
    for suffix, content in ((".py", translation.source()), (".pxd", translation.declarations.encode())):
        if not stem.with_suffix(suffix).exists() or stem.with_suffix(suffix).read_bytes() != content:
            stem.with_suffix(suffix).write_bytes(content)
    (built,) = cythonize(  # type: ignore[no-untyped-call]
        [Extension(module, [str(stem.with_suffix(".py"))], extra_compile_args=C_FLAGS)],
        include_path=[str(_PACKAGE.parent), str(scratch)],
        compiler_directives=_MODEL_DIRECTIVES,
        quiet=True,
    )
    return built, list(translation.fields)
