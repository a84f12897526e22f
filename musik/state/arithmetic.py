"""Fingerprints of what a model's numbers depend on besides its code: the maths library and the decimal context.

A maths library need not round correctly. glibc's `log` has other last bits, for about one argument in ten thousand, on
a processor without fused multiply-add. So it takes some tens of thousands of arguments to tell two libraries apart.
"""

from __future__ import annotations

import array
import functools
import math
import sys
import zlib

_MATHS, _DECIMAL = "the maths library", "the decimal context"
_ARGUMENTS = 40_000


def fingerprints() -> dict[str, str]:
    module = sys.modules.get("decimal")
    context = module.getcontext() if module else None
    return {_MATHS: _of_maths(), _DECIMAL: f"{context.prec} {context.rounding}" if context else "28 ROUND_HALF_EVEN"}


def objection(name: str, where: str) -> str:
    if name == _DECIMAL:
        return f"{name} differs {where}, and so may the results; set its precision and rounding in the model's module"
    return (
        f"{name} gives other last bits {where}, so random draws and results may differ from those of any one machine; "
        "use like processors and the same C library"
    )


@functools.cache
def _of_maths() -> str:
    arguments = [number / (_ARGUMENTS + 1) for number in range(1, _ARGUMENTS + 1)]
    values = array.array("d", map(math.log, arguments))
    for function in (math.exp, math.sin, math.cos, functools.partial(math.pow, 0.3)):
        values.extend(map(function, arguments[::4]))
    if sys.byteorder == "big":
        values.byteswap()
    return f"{zlib.crc32(values):08x}"
