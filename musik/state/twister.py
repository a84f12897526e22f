"""Exchanging the states of two `random.Random`. twister.pyx is the compiled twin."""

from random import Random


def swap(one: Random, other: Random) -> None:
    state = one.getstate()
    one.setstate(other.getstate())
    other.setstate(state)
