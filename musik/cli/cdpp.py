"""Load a CD++ model, with the files that its flags name. Only a command that is given one imports this."""

import argparse
import math
import sys
import warnings
from pathlib import Path

from musik import Result, devs
from musik.cli.flags import CDPP_WRITTEN
from musik.cli.loaded_model import LoadedModel
from musik.cli.modules import import_file
from musik.cli.output import check_writable
from musik.devs import Atomic, CellSpace, Coupled, cdpp
from musik.devs.cdpp.literals import milliseconds
from musik.devs.flatten import Tree
from musik.devs.pictures import Palette, check_picture
from musik.transport.environment import launched_rank

_READ = ("model", "events", "partition", "atomics", "palette")
_INPUT_SUFFIXES = (".ma", ".inc", ".val", ".map", ".ev", ".par", ".pal", ".py")


def load(args: argparse.Namespace) -> LoadedModel:
    """Read the model and its files. All that could go wrong after the run is checked before it."""
    until = _until(args.until)
    _check_written(args)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", cdpp.ModelFileWarning)
        try:
            top = cdpp.load(args.model, atomics=_atomics(args.atomics), quantum=args.quantum or 0.0)
            inputs = cdpp.read_events(args.events, top) if args.events else []
        finally:  # a misspelt key may be the cause of an error
            for doubt in dict.fromkeys(str(doubt.message) for doubt in doubts):
                _warn(doubt)
    parts = cdpp.read_partition(args.partition, top) if args.partition else None
    space, port, palette = _picture(args, top) if args.png or args.animation else ("", None, None)
    model = devs.build(
        top,
        inputs=inputs,
        seed=args.seed or 0,
        trace=bool(args.log or args.animation),
        partition=parts,
        max_rounds=args.max_rounds,
    )

    def finish(result: Result) -> None:
        grids = devs.grids(result)
        if args.final:
            cdpp.write_final(args.final, result)
        if args.output:
            cdpp.write_output(args.output, result)
        if args.log:
            cdpp.write_log(args.log, top, result)
        if args.png:
            devs.draw(grids[space], args.png, palette=palette, port=port)
        if args.animation:
            devs.animate(result, args.animation, space=space, palette=palette, port=port)
        for name, grid in grids.items():
            for text in grid.warnings:
                _warn(f"{name}: {text}")
        if len(result.rank_stats) == 1 and any(part.rank for part in parts or ()):
            _warn("the run had one rank, so the partition had no effect; add --ranks")

    return LoadedModel(model, until, finish)


def _until(text: str | None) -> float:
    time = math.inf if text is None or text.lower() in ("inf", "infinity") else milliseconds(text.strip().lower())
    if time is None:
        raise ValueError(f"--until {text}: give milliseconds, such as 1500, or hh:mm:ss:mmm, such as 00:00:01:500")
    return math.nextafter(time, math.inf)  # CD++ runs the events at the stop time itself


def _check_written(args: argparse.Namespace) -> None:
    taken = {Path(path).resolve(): name for name in _READ if (path := getattr(args, name))}
    for name in CDPP_WRITTEN:
        if path := getattr(args, name):
            check_writable(path)
            other = taken.setdefault(Path(path).resolve(), name)
            if other != name and not Path(path).is_char_device():
                raise ValueError(f"--{name} {path} would overwrite the {other} file; give it a name of its own")
            if Path(path).suffix.lower() in _INPUT_SUFFIXES and Path(path).exists():
                raise ValueError(f"--{name} {path} would overwrite a model's file; give it a name of its own")


def _atomics(path: str | None) -> dict[str, type[Atomic]]:
    if path is None:
        return {}
    if not Path(path).is_file():
        raise ValueError(f"--atomics {path}: there is no such file")
    members = vars(import_file(Path(path))).items()
    found = {name: it for name, it in members if isinstance(it, type) and issubclass(it, Atomic) and it is not Atomic}
    if not found:
        raise ValueError(f"--atomics {path}: the file has no subclass of musik.devs.Atomic")
    return found


def _picture(args: argparse.Namespace, top: Coupled | CellSpace) -> tuple[str, str | None, Palette | None]:
    """The path of the space to draw, the port, and the palette."""
    for path, animated in ((args.png, False), (args.animation, True)):
        if path:
            check_picture(path, animated=animated)
    spaces = {node.path: node.component for node in Tree(top).nodes if isinstance(node.component, CellSpace)}
    if not spaces:
        raise ValueError(f"{args.model} has no cell space to draw")
    name, _, port = (args.show or "").lower().partition("~")
    named = [path for path in spaces if name in ("", path, path.rpartition(".")[2])]
    if len(named) != 1:
        raise ValueError(f"say which cell space to draw: --show and one of {', '.join(spaces)}")
    ports = spaces[named[0]].changes.ports
    if port and port not in ports:
        raise ValueError(f"--show {args.show}: the neighbour ports of {named[0]} are {', '.join(ports) or 'none'}")
    palette = args.palette or _own_palette(Path(args.model))
    return named[0], port or None, cdpp.read_palette(palette) if palette else None


def _own_palette(model: Path) -> Path | None:
    """The .pal file beside a model that has its name, or else the only one there."""
    beside = sorted(path for path in model.parent.iterdir() if path.suffix.lower() == ".pal")
    found = [path for path in beside if path.stem.lower() == model.stem.lower()] or beside
    if len(found) > 1:
        _warn(f"no palette is used, as there are several ({', '.join(path.name for path in found)}); add --palette")
    return found[0] if len(found) == 1 else None


def _warn(text: str) -> None:
    if launched_rank() == 0:
        print(f"musik: warning: {text}", file=sys.stderr)
