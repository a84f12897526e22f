"""Numbers, positions and times, as the files write them."""

import math
import re
import struct

from musik.devs.cdpp.source import Word, quoted
from musik.devs.cdpp.values import Value, Vector
from musik.devs.tiling import Position

INTEGER = r"[+-]?[0-9]{1,18}"
NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
POSITION = rf"\(\s*{INTEGER}(?:\s*,\s*{INTEGER})*\s*\)"
BOX = rf"({POSITION})(?:\s*\.\.\s*({POSITION}))?"
VALUE = r"\[[^\[\]]*\]|[^\s\[\]]+"  # where one ends; `value` checks it
_TIME = re.compile(r"([0-9]{1,9}):([0-9]{1,12}):([0-9]{1,12}):([0-9]{1,15})(?::(0(?:\.[0-9]*)?))?")
is_number = re.compile(NUMBER).fullmatch


def single(number: float) -> float:
    """The nearest 32-bit float, which is what CD++ makes of a number in any file."""
    try:
        return float(struct.unpack("f", struct.pack("f", number))[0])
    except OverflowError:
        return math.copysign(math.inf, number)


def value(word: Word) -> Value:
    """A number of 32 bits, `?` or a tuple of them."""
    is_tuple = word.text.startswith("[") and word.text.endswith("]")
    numbers = []
    for text in map(str.strip, word.text[1:-1].split(",")) if is_tuple else [word.text]:
        if text != "?" and not is_number(text):
            raise word.expected("a number such as 2 or -0.5, or ?")
        numbers.append(math.nan if text == "?" else single(float(text)))
    return Vector(numbers) if is_tuple else numbers[0]


def integer(word: Word, what: str, low: int = 0, high: float = math.inf) -> int:
    """A whole number within bounds. `what` describes it."""
    if not re.fullmatch(rf"{INTEGER}(?:\.0*)?", word.text) or not low <= int(word.text.partition(".")[0]) <= high:
        raise word.expected(f"{what}, a whole number from {low} " + ("up" if high == math.inf else f"to {high:,}"))
    return int(word.text.partition(".")[0])


def position(text: str, word: Word, axes: int | None = None) -> Position:
    """Some text that matches POSITION, and begins in `word`."""
    numbers = tuple(map(int, text[1:-1].split(",")))
    if axes is not None and len(numbers) != axes:
        raise word.error(f"expected {axes} numbers, one for each axis, but found {len(numbers)}")
    return numbers


def milliseconds(text: str) -> float | None:
    """A time written as hh:mm:ss:mmm or as a number of milliseconds; None if it is neither."""
    if match := _TIME.fullmatch(text):
        hours, minutes, seconds, thousandths, fraction = map(float, match.groups("0"))
        return ((hours * 60 + minutes) * 60 + seconds) * 1000 + thousandths + fraction
    return float(text) if is_number(text) and 0 <= float(text) < math.inf else None


def warn_of_bare_time(word: Word) -> bool:
    """Warn if a time is a plain number, whose unit CD++ does not take as we do. Gives whether it is one."""
    time = milliseconds(word.text) if is_number(word.text) else None
    if time:
        word.line.warn(f"{quoted(word.written)} is taken as milliseconds, but CD++ reads hours; write {clock(time)}")
    return bool(time)


def clock(time: float) -> str:
    """A time as hh:mm:ss:mmm. A fraction of a millisecond makes a fifth field, as in later versions of CD++."""
    whole, millionths = divmod(round(time * 1e6), 10**6) if time % 1 else (int(time), 0)
    seconds, thousandths = divmod(whole, 1000)
    fraction = f":0.{millionths:06}".rstrip("0") if millionths else ""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}:{thousandths:03}{fraction}"
