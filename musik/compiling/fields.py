"""Where a native class keeps its attributes. Each field holds any value just as it was given, or is unset.

A field that is annotated as a number has a *cell* of eight bytes, and a *tag* that says what is in it. What a cell
cannot hold is tagged OTHER, and kept in the tuple `kernel_others`. A class's cells and tags lie in one row, which
rollback copies; the row's last byte says whether the tuple is in use. Fields for objects come last, and are like slots.

Compiled code goes to a field directly if it is set, or the instance is of a C type. Otherwise it looks the name up as
the interpreter would, so a subclass that hides the field, or has a `__getattr__` or `__setattr__`, is obeyed.
storage.pxd has the C.
"""

from __future__ import annotations

from dataclasses import dataclass

_BYTES = 9  # of a cell and its tag


@dataclass(frozen=True)
class ObjectField:
    """It is so many places `back` from the end of `owner`. Its methods give code, in which `this` is the instance."""

    name: str
    owner: str
    back: int

    def where(self, this: str) -> str:
        offset = f"kernel_cython.sizeof({self.owner}) - {self.back} * kernel_cython.sizeof(kernel_cython.p_void)"
        return f"{this}, {offset}, {self.name!r}"

    def load(self, this: str) -> str:
        return f"kernel_fields.get_object({self.where(this)})"

    def store(self, this: str, value: str) -> str:
        return f"kernel_fields.set_object({self.where(this)}, {value})"


@dataclass(frozen=True)
class NumberField:
    """The one at `place` in a row. `is_real` says whether it is likely to hold a float."""

    name: str
    is_real: bool
    row: int
    place: int

    def where(self, this: str) -> str:
        return f"{this}.kernel_cells_{self.row}, {this}.kernel_tags_{self.row}, {self.place}"

    def load(self, this: str) -> str:
        return f"kernel_fields.get_number({this}, {self.where(this)}, {self.name!r})"

    def store(self, this: str, value: str) -> str:
        return f"kernel_fields.set_number({this}, {self.where(this)}, {self.name!r}, {value})"

    def is_usual(self, this: str) -> str:
        """Whether it holds what its annotation says: a float, or else an integer of 32 bits."""
        return f"{this}.kernel_tags_{self.row}[{self.place}] == kernel_fields.{'REAL' if self.is_real else 'SMALL'}"

    def cell(self, this: str) -> str:
        return f"{this}.kernel_cells_{self.row}[{self.place}].{'real' if self.is_real else 'whole'}"

    def store_number(self, this: str, number: str) -> str:
        """For a field that `is_usual`, and a C number of its kind."""
        if self.is_real:
            return f"{self.cell(this)} = {number}"
        return f"kernel_fields.put_whole({self.where(this)}, {number})"


Field = ObjectField | NumberField


class Fields:
    """Those that the C type `owner` adds. `annotations` has their names, and `row` is its depth among C types."""

    def __init__(self, annotations: dict[str, str], owner: str, row: int) -> None:
        self.owner, self.row = owner, row
        self.numbers = tuple(name for name, annotation in annotations.items() if annotation in ("int", "float", "bool"))
        self.objects = tuple(name for name in annotations if name not in self.numbers)
        self.named: dict[str, Field] = {}
        for place, name in enumerate(self.numbers):
            self.named[name] = NumberField(name, annotations[name] == "float", row, place)
        for place, name in enumerate(self.objects):
            self.named[name] = ObjectField(name, owner, len(self.objects) - place)
        self.slots = ("kernel_others",) * bool(self.numbers) + self.objects

    def declarations(self) -> list[str]:
        count, row = len(self.numbers), self.row
        numbers = [f"cdef kernel_fields.Cell kernel_cells_{row}[{count}]", f"cdef char kernel_tags_{row}[{count + 1}]"]
        return numbers * bool(count) + [f"cdef object kernel_slot_{row}_{place}" for place in range(len(self.slots))]

    def maker(self) -> str:
        """The method that leaves a new instance's objects unset, where Cython would have None."""
        unset = f"kernel_fields.unset(self, kernel_cython.sizeof({self.owner}), {len(self.objects)})"
        return f"def __cinit__(self): {unset}" if self.objects else ""

    def registration(self) -> str:
        text = f"kernel_fields.describe({self.owner}, {self.numbers!r}, {self.slots!r})\n"
        sizes = dict.fromkeys(self.numbers, _BYTES)
        return text + f"kernel_process.register_compiled({self.owner}, {tuple(self.named)!r}, {sizes!r})\n"
