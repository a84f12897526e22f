"""The base of `Rng`: as much of it as the modules that it imports need, to draw from it at the speed of C."""

from musik.services.errors import ModelError


class Source:
    """One that is `closed` must ask `kernel_admit` before it draws."""

    __slots__ = ("closed",)

    def __init__(self) -> None:
        self.closed = False

    def kernel_admit(self) -> None:
        """Is called before a closed stream draws, which it does if this returns."""
        raise ModelError("rng can be used in init and execute only; draw there, and keep the number")

    def _word(self) -> int:
        """The 64 bits of a draw that has been admitted. NumPy calls this without the GIL."""
        raise NotImplementedError

    def _share(self) -> float:
        """Uniform on [0, 1)."""
        raise NotImplementedError
