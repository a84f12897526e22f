"""What `SimProcess` needs of the interpreter. base.pyx is the compiled twin."""

from __future__ import annotations

from typing import Self

from musik.services.rng import Rng


class Base:
    """Has the read-only `id` and `rng`, which do not exist until the process is in a run."""

    __slots__ = ("kernel_id", "kernel_rng")

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        process = super().__new__(cls)
        process.__cinit__()  # type: ignore[attr-defined]  # as Cython would
        return process

    def kernel_bind(self, pid: int, rng: Rng) -> None:
        self.kernel_id, self.kernel_rng = pid, rng

    @property
    def id(self) -> int:
        """The process's id. Valid from `init` on."""
        self.kernel_require("id")
        return self.kernel_id

    @property
    def rng(self) -> Rng:
        """The process's own random stream. Valid from `init` on."""
        self.kernel_require("rng")
        return self.kernel_rng

    def kernel_require(self, name: str) -> None:
        if not hasattr(self, "kernel_id"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}", name=name, obj=self)
