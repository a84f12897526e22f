"""What `SimProcess` needs of the interpreter. base.pyx is the compiled twin."""

from __future__ import annotations

from typing import Any, Self

from musik.services.rng import Rng


class Base:
    """Has the read-only `id` and `rng`, which do not exist until the process is in a run."""

    __slots__ = ("kernel_id", "kernel_rng")

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        process = super().__new__(cls)
        process.__cinit__()  # type: ignore[attr-defined]  # as Cython would
        return process

    def kernel_bind(self, pid: int, rng: Rng) -> None:
        self.kernel_id, self.kernel_rng = pid, rng

    @property
    def id(self) -> int:
        """The process's id. Valid from `init` on."""
        return self.kernel_bound("id")  # type: ignore[no-any-return]

    @property
    def rng(self) -> Rng:
        """The process's own random stream. Valid from `init` on."""
        return self.kernel_bound("rng")  # type: ignore[no-any-return]

    def kernel_bound(self, name: str) -> Any:
        if not hasattr(self, "kernel_id"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}", name=name, obj=self)
        return getattr(self, f"kernel_{name}")
