"""Turn MODEL and its flags into a LoadedModel, for every command that simulates."""

import argparse
import difflib
import errno
import importlib
import inspect
import math
from collections.abc import Callable, Collection
from pathlib import Path
from types import ModuleType

from musik import Model, Result
from musik.analysis.arguments import scalar
from musik.cli import flags
from musik.cli.loaded_model import LoadedModel
from musik.cli.modules import EXAMPLES, example_names, import_example, import_file
from musik.cli.output import check_plot, own_traceback
from musik.cli.parameters import read_parameters
from musik.transport.environment import launched_size


def add_arguments(
    parser: argparse.ArgumentParser, *, resuming: bool = False, lists: bool = False, omit: Collection[str] = ()
) -> None:
    """Add MODEL, its flags and those of the run, in the order of the help. `lists` and `omit` are `add_options`'s."""
    parser.usage = f"%(prog)s {'PATH [MODEL]' if resuming else 'MODEL'} [--until T] [-p NAME=VALUE] [options]"
    parser.add_argument(
        "model",
        metavar="MODEL",
        nargs="?" if resuming else None,
        help=f"a Python file with a function `build`, a CD++ .ma file, or an example: {', '.join(example_names())}",
    )
    default = "that of the run that was saved" if resuming else "the model's UNTIL, else no limit"
    parser.add_argument("--until", metavar="T", help=f"the time to stop at (default: {default})")
    parser.add_argument(
        "-p",
        "--parameter",
        dest="parameters",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="an argument of `build`; may be repeated",
    )
    parser.add_argument("--seed", type=int, metavar="N", help="a seed in place of the model's own")
    parser.set_defaults(warm_up=None)
    if not resuming:
        parser.add_argument("--warm-up", type=float, metavar="T", help="monitors ignore what comes before this time")
    flags.add_options(parser, lists=lists, omit=omit)
    flags.add_cdpp_flags(parser)


def load_model(args: argparse.Namespace, plot: str | None = None) -> LoadedModel:
    """Build the model that `args` names. With `plot`, its `finish` also draws the result in that file."""
    if args.seed is not None and not 0 <= args.seed < 2**64:
        raise ValueError(f"--seed {args.seed}: a seed is a whole number from 0 to 2**64 - 1")
    if Path(args.model).suffix.lower() == ".ma":
        if args.parameters or plot or args.warm_up is not None:
            given = "-p" if args.parameters else "--plot" if plot else "--warm-up"
            raise ValueError(f"{given} is for Python models, not for .ma files")
        from musik.cli import cdpp

        return cdpp.load(args)
    if flag := flags.given_cdpp_flag(args):
        files = (Path(folder, args.model, f"{args.model}.ma") for folder in importlib.import_module(EXAMPLES).__path__)
        hint = "".join(f"; give its file, {file}" for file in files if args.model in example_names() and file.exists())
        raise ValueError(f"{flag} is for CD++ .ma files, and {args.model} is not one{hint}")
    return _build(find_module(args.model), args, plot)


def load_for_many_runs(args: argparse.Namespace) -> LoadedModel:
    """As `load_model`, for a command that makes runs of its own choosing and calls no `finish`."""
    if launched_size() > 1:
        raise ValueError("this command makes its own runs, so start it without mpiexec or srun")
    if flag := flags.given_cdpp_flag(args, flags.CDPP_WRITTEN):
        raise ValueError(f"{flag} writes the result of one run; give it to `musik run`")
    return load_model(args)


def read_until(text: str) -> float:
    """The value of --until."""
    try:
        until = scalar(float, text)
    except ValueError:
        until = math.nan
    if not until >= 0:
        raise ValueError(f"--until {text}: give a time of 0 or more, such as 100, 2.5e3 or inf")
    return until


def find_module(model: str) -> ModuleType:
    path, examples = Path(model), example_names()
    if path.suffix.lower() == ".py":
        if not path.is_file():
            raise FileNotFoundError(errno.ENOENT, "no such file", model)
        return import_file(path)
    name = model.lower().replace("-", "_")
    if name in examples:
        return import_example(name)
    guesses = [f"{model}{suffix}" for suffix in (".py", ".ma", "/__init__.py") if Path(f"{model}{suffix}").is_file()]
    guesses += difflib.get_close_matches(name, examples, n=1)
    raise ValueError(
        f"{model} is not a .py file, a .ma file or an example ({', '.join(examples)})"
        + (f"; did you mean {guesses[0]}?" if guesses else "")
    )


def build_of(module: ModuleType, model: str) -> Callable[..., object]:
    build: object = getattr(module, "build", None)
    if not callable(build):
        raise ValueError(f"{model} has no function `build`; define `def build() -> musik.Model` in it")
    return build


def until_of(module: ModuleType, text: str | None) -> float:
    """That of --until, or else the model's own."""
    return float(getattr(module, "UNTIL", math.inf)) if text is None else read_until(text)


def _build(module: ModuleType, args: argparse.Namespace, plot: str | None) -> LoadedModel:
    build = build_of(module, args.model)
    if plot:
        if not hasattr(module, "draw"):
            raise ValueError(f"--plot needs a function `draw(result, path, **parameters)`, and {args.model} has none")
        check_plot(plot)
    until, takes_seed = until_of(module, args.until), "seed" in inspect.signature(build).parameters
    parameters = read_parameters(build, args.parameters, [] if args.seed is None else ["seed"])
    if args.seed is not None and takes_seed:
        parameters["seed"] = args.seed  # it may shape the model too, as in a random graph
    model = _call(module, "build", **parameters)
    if not isinstance(model, Model):
        raise ValueError(f"`build` in {args.model} returned {type(model).__name__}; it must return a musik.Model")
    if args.seed is not None:
        model.seed = args.seed
    if args.warm_up is not None:
        model.warm_up = args.warm_up

    def finish(result: Result) -> None:
        if hasattr(module, "summary"):
            print(f"\n{_call(module, 'summary', result, **parameters)}")
        if plot:
            _call(module, "draw", result, plot, **parameters)
            print(f"\nDrew {plot}")

    return LoadedModel(model, until, finish if plot or hasattr(module, "summary") else None)


def _call(module: ModuleType, name: str, /, *args: object, **parameters: object) -> object:
    """Call a function of the model's module. A failure shows the user's own lines."""
    try:
        return getattr(module, name)(*args, **parameters)
    except Exception as error:
        if isinstance(error, ValueError | OSError) and module.__name__.startswith(EXAMPLES):
            raise  # an example's refusal of a parameter is already a message
        raise ValueError(f"the model's `{name}` failed\n{own_traceback(error)}") from None
