"""Which numbers C arithmetic treats just as Python's does. ordinary.pxd has it inline, for compiled callers."""


def is_int(value: object) -> bool:
    """Whether it is an `int` so small that a double holds the sum or difference of two exactly."""
    return type(value) is int and -(2**52) <= value <= 2**52


def is_real(value: object) -> bool:
    """Whether it is such an `int`, or a `float` so far from infinity that the product of two is finite."""
    return -1e150 < value < 1e150 if type(value) is float else is_int(value)
