"""Compile a model in Python, so that its handlers run without the interpreter."""

from __future__ import annotations

import argparse
import importlib.util
import os
import shutil
import tempfile
from pathlib import Path

import musik
from musik.compiling import compiler
from musik.compiling.translation import Translation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.py", help="the extension goes beside it, and is imported in its place")


def main(args: argparse.Namespace) -> int:
    path = Path(args.model).resolve()
    if path.suffix != ".py" or not path.stem.isidentifier():
        raise ValueError(f"{args.model} cannot be a module; name it with letters, digits and _, and end it in .py")
    if not musik.COMPILED:
        raise ValueError("a compiled model needs the compiled form of musik; install and run it without MUSIK_PURE")
    if not all(map(importlib.util.find_spec, ("Cython", "setuptools"))):
        raise ValueError('compiling needs Cython; install musik with its `compile` extra (pip install ".[compile]")')
    with tempfile.TemporaryDirectory() as scratch:
        built, translation = _build(path, Path(scratch))
        target = path.with_name(built.name)
        partial = shutil.copy(built, target.with_suffix(".part"))
        os.replace(partial, target)  # a run may have the old one mapped
    print(f"Compiled {', '.join(translation.native) or f'{path.name}, with no native class,'} into {target}")
    for remark in translation.remarks:
        print(f"  {remark}")
    return 0


def _build(path: Path, scratch: Path) -> tuple[Path, Translation]:
    from setuptools import Distribution
    from setuptools.errors import CCompilerError, PlatformError

    module, folder = path.stem, path.parent
    while (folder / "__init__.py").exists():
        module, folder = f"{folder.name}.{module}", folder.parent
    try:
        extension, translation = compiler.extension(path, module, scratch)
        command = Distribution({"ext_modules": [extension]}).get_command_obj("build_ext")
        command.build_lib = command.build_temp = str(scratch)
        command.ensure_finalized()
        command.run()
    except (CCompilerError, PlatformError) as error:
        raise ValueError(f"the C compiler failed ({error}); install one, with the Python headers") from error
    return Path(command.get_ext_fullpath(module)), translation
