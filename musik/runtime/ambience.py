"""What a script has set up in its interpreter, for ranks that it starts: environment, logging, warnings, arithmetic.

The ranks' log records and warnings go back to the script, whose own handlers and filters see them.
"""

from __future__ import annotations

import contextlib
import copyreg
import logging
import logging.handlers
import os
import pickle
import queue
import sys
import warnings
from typing import NamedTuple, NoReturn

from musik.services.errors import DEBUG_ALONE
from musik.state import definitions

_registry: dict[str | tuple[str, type[Warning], int], int] = {}  # of the ranks' warnings that have been shown


class Ambience(NamedTuple):
    environment: dict[str, str]
    levels: dict[str, int]
    disabled: int
    filters: list[tuple[object, ...]]
    recursion_limit: int
    decimal_context: bytes | None
    numpy_errors: dict[str, str] | None

    @classmethod
    def of_this_interpreter(cls) -> Ambience:
        decimal, numpy = sys.modules.get("decimal"), sys.modules.get("numpy")
        context = decimal.getcontext().copy() if decimal else None
        if context is not None:
            context.clear_flags()
        levels = {name: logging.CRITICAL + 1 if each.disabled else each.level for name, each in _loggers().items()}
        errors = numpy.geterr() if numpy else {}
        return cls(
            dict(os.environ),
            {name: level for name, level in levels.items() if level or not name},
            logging.root.manager.disable,
            [each for each in warnings.filters if each[2].__module__ in ("builtins", "musik")],
            sys.getrecursionlimit(),
            None if context is None or repr(context) == _plain_decimals() else pickle.dumps(context),
            errors if "raise" in errors.values() else None,
        )


def _plain_decimals() -> str:
    return repr(sys.modules["decimal"].Context())


def _loggers() -> dict[str, logging.Logger]:
    named = {name: each for name, each in logging.root.manager.loggerDict.items() if isinstance(each, logging.Logger)}
    return {"": logging.root, **named}


def reducers() -> dict[type, object]:
    """Those that the script, or a module of the model, has given to `copyreg.pickle`."""
    table = copyreg.dispatch_table.items()
    return {kind: reducer for kind, reducer in table if not definitions.is_installed(str(reducer.__module__))}


class _Warning(NamedTuple):
    text: str
    category: type[Warning]
    file: str
    line: int


Remark = logging.LogRecord | _Warning


class Relay(logging.handlers.QueueHandler):
    """A rank's side. Make it before the model's modules are imported, so that their `basicConfig` does nothing."""

    def __init__(self) -> None:
        self.remarks: queue.SimpleQueue[Remark] = queue.SimpleQueue()
        super().__init__(self.remarks)
        self.environment: dict[str, str] | None = None  # the script's, when it was last heard from
        logging.root.addHandler(self)
        if "PYTHONBREAKPOINT" not in os.environ:
            sys.breakpointhook = _refuse_breakpoint

    def adopt(self, ambience: Ambience) -> None:
        before, self.environment = self.environment or ambience.environment, ambience.environment
        os.environ.update(ambience.environment.items() - before.items())
        for name in before.keys() - ambience.environment.keys():
            os.environ.pop(name, None)
        for name in {*_loggers(), *ambience.levels}:
            logger = logging.getLogger(name)
            logger.handlers, logger.filters, logger.propagate = [] if name else [self], [], True
            logger.setLevel(ambience.levels.get(name, logging.NOTSET))
        logging.disable(ambience.disabled)
        warnings.resetwarnings()
        warnings.filters.extend(ambience.filters)  # type: ignore[attr-defined]
        warnings.showwarning = self.keep_warning  # type: ignore[assignment]
        sys.setrecursionlimit(ambience.recursion_limit)
        if ambience.decimal_context or "decimal" in sys.modules:
            import decimal

            decimal.setcontext(
                pickle.loads(ambience.decimal_context) if ambience.decimal_context else decimal.Context()
            )
        if ambience.numpy_errors:
            import numpy as np

            np.seterr(**ambience.numpy_errors)  # type: ignore[arg-type]

    def keep_warning(self, message: Warning | str, category: type[Warning], file: str, line: int, *_: object) -> None:
        known = next(kind for kind in category.__mro__ if definitions.importable(kind))
        self.remarks.put(_Warning(str(message), known, file, line))

    def prepare(self, record: logging.LogRecord) -> logging.LogRecord:
        prepared: logging.LogRecord = super().prepare(record)
        for name, value in list(vars(prepared).items()):
            if not isinstance(value, str | int | float | None) and not definitions.comes_back(value):
                setattr(prepared, name, repr(value))
        return prepared

    def take(self) -> list[Remark]:
        remarks = []
        with contextlib.suppress(queue.Empty):
            while True:
                remarks.append(self.remarks.get_nowait())
        return remarks


def _refuse_breakpoint(*arguments: object, **keywords: object) -> NoReturn:
    raise RuntimeError(f"it called breakpoint(). {DEBUG_ALONE}")


def repeat(remarks: list[Remark]) -> None:
    """In the script, as if they had been made there."""
    for remark in remarks:
        if isinstance(remark, _Warning):
            warnings.warn_explicit(*remark, registry=_registry)
        else:
            logging.getLogger(remark.name).handle(remark)
