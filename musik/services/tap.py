"""The C functions by which NumPy draws from an `Rng`, and the lock that it takes first. tap.pyx is the compiled form.

Those functions cannot raise, so a closed stream refuses at the lock. It excludes no thread: a stream has one user.
A few of SciPy's samplers take no lock. The stream is then asked at each draw, and its refusal can only be a warning.
"""

from __future__ import annotations

import ctypes

from musik.services.errors import warn
from musik.services.source import Source

_WORD = ctypes.CFUNCTYPE(ctypes.c_uint64, ctypes.py_object)
_HALF = ctypes.CFUNCTYPE(ctypes.c_uint32, ctypes.py_object)
_FRACTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.py_object)
_open = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Tap:
    """Fills in the `bitgen_t` of a capsule, whose owner must keep the tap alive."""

    __slots__ = ("entered", "interruption", "rng")

    def __init__(self, rng: Source, capsule: object) -> None:
        self.rng, self.entered = rng, 0
        self.interruption: BaseException | None = None
        fields = (ctypes.c_void_p * 5).from_address(_open(capsule, b"BitGenerator"))
        fields[:] = [id(self), *_ADDRESSES]  # state, next_uint64, next_uint32, next_double, next_raw

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        if self.rng.closed:
            self.rng.kernel_admit()
        self.entered += 1
        return True

    def release(self) -> None:
        self.entered -= 1
        interruption, self.interruption = self.interruption, None
        if interruption is not None:
            raise interruption

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *raised: object) -> None:
        self.release()

    def word(self) -> int:
        try:
            if self.rng.closed and not self.entered:
                self.ask()
            return self.rng._word()
        except BaseException as error:  # such as Ctrl-C, which ctypes would swallow
            self.interruption = error if self.entered else None
            return self.rng._word()

    def ask(self) -> None:
        try:
            self.rng.kernel_admit()
        except Exception as refusal:
            warn(str(refusal))


_CALLBACKS = (
    _WORD(Tap.word),
    _HALF(lambda tap: tap.word() >> 32),  # keeping the other half would be state
    _FRACTION(lambda tap: (tap.word() >> 11) * 2.0**-53),
)
_ADDRESSES = [ctypes.cast(callback, ctypes.c_void_p).value for callback in (*_CALLBACKS, _CALLBACKS[0])]
