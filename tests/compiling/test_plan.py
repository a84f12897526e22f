"""The form that `musik compile` gives each class and function, and its reason. Nothing here is built."""

from pathlib import Path

import pytest

from musik.compiling.translation import Translation
from musik.examples import phold

HEAD = "import musik\nclass A(musik.SimProcess):\n"


def translate(text):
    return Translation(text.encode(), "model.py")


SETS = HEAD + " def init(self): self.n = 1\n"
COUNTS = HEAD + " n = 0\n def init(self): self.n += 1\n"
MAKES = "import inspect\n" + HEAD + " def __init__(self, n=1): pass\n"
PROPERTY = HEAD + " @property\n def k(self): return 1\n"
HELD = HEAD + " @twice\n def f(self): pass\n def init(self): self.next = self.f\n"


@pytest.mark.parametrize(
    "text",
    [
        "import musik as mk\nclass A(mk.SimProcess): pass",
        "from musik import SimProcess as Base\nclass A(Base): pass",
        "from musik import *\nclass A(BagProcess, OptimisticProcess): pass",
        COUNTS + " def result(self): return hasattr(self, 'n')",
        "N = 2 * 3\n" + COUNTS.replace("n = 0", "n = (N, -1.0)"),
        SETS + " def result(self): return sorted([self.n], key=lambda n: -n)",
        SETS + " def execute(self, event): getattr(self, event.data)()",
        SETS + " def execute(self, event): event.data.hops = 1",
        SETS + "a = A(); a.n = 2; a.lookahead = 1.0",
        SETS + " def result(self): return getattr(self, 'n', 0)",
        SETS + " def result(self): del self.n",
        SETS + " def result(self): return sum(n for n in self.n)",
        HEAD + " rate = 1\ndef tune(p): p.rate = 2",
        COUNTS + " def result(self): return type(self).n",
        SETS + " def result(self): return vars(self.n)\nmodel.add(A())\nmodel.add_many(2, lambda i: A())",
        SETS + " def result(self): return A.__mro__",
        MAKES + "def build(): return inspect.signature(build)",
        PROPERTY + " @k.setter\n def k(self, k): pass",
        "import functools\ndef twice(f): return functools.wraps(f)(lambda self: f(self))\n" + HELD,
    ],
)
def test_these_habits_leave_a_class_native(text):
    translation = translate(text)
    assert (translation.native, translation.remarks) == (["A"], [])


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        (SETS + " def result(self): return vars(self)", "line 4 looks up or changes its attributes"),
        (SETS + " def result(self): return self.__dict__", "line 4 looks up or changes its attributes"),
        (SETS + " def f(self, name): setattr(self, name, 1)", "line 4 looks up or changes its attributes"),
        (SETS + " def result(self): return f(self)\ndef f(p): return vars(p)", "line 5 looks up or changes"),
        (SETS + "class B(A):\n def result(self): return vars(self)", "line 5 looks up or changes"),
        (SETS + " def __setattr__(self, name, value): pass", "line 4 defines __setattr__"),
        (SETS + "def build():\n a = A()\n a.label = 1", "line 6 sets label from outside the class"),
        (HEAD + " n: int\n rate = 1\ndef build(rate): A.rate = rate", "line 5 sets rate on the class"),
        (HEAD + " n: int\n def result(self): return vars(self)", "line 4 looks up or changes its attributes"),
        (HEAD + " made = 0\n def init(self): A.made += 1", "line 4 sets made on the class"),
        (HEAD + " def init(self): self.time_window = 1", "its instances set time_window"),
        (SETS + " def result(self): return type(self).n", "line 4 reads n on the class"),
        (SETS + " def __eq__(self, other): return True", "line 4 defines __eq__"),
        (SETS + " def f(self): self = 1", "the method at line 4 binds self again"),
        (SETS + " def f(self): self.execute(Fake())", "line 4 calls execute"),
        (HEAD + " size = Checked()", "line 3 may make a descriptor"),
        (SETS + "class B(musik.SimProcess): pass\nclass C(A, B): pass", "C extends both it and B"),
        (SETS + "A = wrap(A)", "its name is bound twice"),
        (HEAD + " def execute(self, event=None): pass", "line 3 does not define execute as a plain"),
        ("from parts import Base\nclass A(Base): pass", "its base parts.Base is not in this file"),
        (PROPERTY + "class B(A):\n @A.k.setter\n def k(self, k): pass", "line 6 uses k.setter"),
        (PROPERTY + "def put(a): A.k.fset(a, 1)", "line 5 uses k.fset"),
        (PROPERTY + "found = isinstance(A.k, property)", "line 5 looks for properties"),
        (MAKES + "given = inspect.signature(A)", "line 5 may ask for the signature of __init__"),
        (MAKES + "given = A.__init__.__defaults__", "line 5 may ask for the signature of __init__"),
        (SETS + " def __getstate__(self): return super().__getstate__()", "line 4 uses Python's __getstate__"),
        (COUNTS + "bases = A.__mro__", "line 5 uses __mro__"),
        (COUNTS + " def result(self): return __class__", "line 5 uses __class__"),
        (SETS + "def infect(p): p.__class__ = A", "line 4 assigns to __class__"),
        (SETS + " def f(self): Log().dump(self)\nclass Log:\n def dump(self, p): vars(p)", "line 6 lists the"),
        (SETS + "nodes = [A()]\nrows = [node.__dict__ for node in nodes]", "line 5 lists the attributes"),
        (HEAD + " def f(self, name): object.__setattr__(self, name, 1)", "line 3 looks up or changes"),
        (SETS + "class B:\n init = A.init", "line 5 takes a method of it for another class"),
    ],
)
def test_a_class_that_could_tell_a_c_type_from_its_source_is_ordinary(text, remark):
    translation = translate(text)
    assert "A" not in translation.native
    assert translation.remarks[0].startswith(f"A is an ordinary class: {remark}")


@pytest.mark.parametrize(
    ("line", "reason"),
    [("self.n = (n for n in range(3))", "makes a generator"), ("return locals()", "looks at its variables")],
)
def test_a_method_that_would_lose_its_meaning_is_interpreted(line, reason):
    (remark,) = translate(HEAD + f" def init(self): {line}").remarks
    assert remark.startswith(f"A.init is interpreted: line 3 {reason}")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (MAKES + "found = inspect.getmembers(A, inspect.isfunction)", "line 5 uses isfunction"),
        (SETS + "A.init.__defaults__ = ()", "line 4 uses __defaults__"),
        (HELD + "def twice(f): return lambda self: f(self)", "line 5 holds f, which under twice may not pickle"),
        (HEAD + " @staticmethod\n @cache\n def f(): pass", "f is static and has another decorator"),
        (HEAD + " def f(self): self.f()\nsys.setrecursionlimit(10**6)", "f may recurse"),
        (HEAD + " n = " + "1 + " * 210 + "1", "line 3 has an expression more than 60 levels deep"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_class_that_needs_the_functions_of_python_is_interpreted(text, reason):
    assert translate(text).remarks[0].startswith(f"A is interpreted: {reason}")


@pytest.mark.parametrize("habit", ["weakref.ref(self)", "A.__annotations__", "typing.get_type_hints(A)"])
def test_a_native_class_gets_a_python_subclass_for_what_only_that_has(habit):
    assert "class A(_A," in translate(f"import weakref\n{HEAD} def result(self): return {habit}").code


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("def f(): g()\ndef g(): f()\ndef h(): f()", 2),
        ("def f():\n def g(): g()\n g()", 1),
        ("class B:\n def __init__(self): self.next = B()", 1),
        ("class B:\n def __getattr__(self, name): return self.other", 1),
        ("class B:\n def size(self): return self.next.size()", 1),
        (PROPERTY + " @k.setter\n def k(self, k): self.k = k", 1),
        (PROPERTY + " @k.setter\n def k(self, k): self.n = self.k", 0),
        (SETS + "class B(A):\n def init(self): super().init(); A.init(self)", 0),
        (HEAD + " def f(self): self.g()\nclass B(A):\n def g(self): super().f()", 2),
    ],
)
def test_only_a_function_that_may_recurse_counts_its_depth(text, count):
    assert translate(text).code.count("kernel_c.descend()") == count


def test_the_bundled_phold_is_native():
    translation = translate(Path(phold.__file__).with_name("nodes.py").read_text())
    assert (translation.native, translation.remarks) == (["Node"], [])
