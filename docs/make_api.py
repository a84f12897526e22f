"""Write docs/api.md from the signatures and docstrings of the public names: `make api`.

It reads the .py sources and imports nothing of musik's, as a compiled module has lost its annotations.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import griffe
from griffe import Attribute, Class, Function, Object, ParameterKind

PAGE = Path(__file__).resolve().with_name("api.md")
PACKAGES = ("musik", "musik.devs", "musik.devs.cdpp", "musik.core")
HIDDEN = ("_", "kernel_")  # members that start so are not public
INHERITED = re.compile(r"\.(connect|receive|wait|Monitor\.\w+)$")  # members shown on each class that inherits them
WIDTH = 100  # of a signature
TERMS = r"[a-z_]+(?:, [a-z_]+)*: "
STARS = {ParameterKind.var_positional: "*", ParameterKind.var_keyword: "**"}
INTRODUCTION = """\
<!-- Generated from the docstrings by `make api`. Edit those, not this page. -->

# API reference

The public names are those on this page. `help(musik.Model)` shows the same text."""

Names = dict[str, str]
"""The public name of each object, by the path at which it is defined."""


def page() -> str:
    """The whole page: an index, and then each package with its names."""
    root = griffe.load("musik", search_paths=[PAGE.parent.parent], allow_inspection=False, docstring_parser="google")
    modules = {package: root.modules_collection[package] for package in PACKAGES}
    entries = {
        package: {name: _defined(module[name]) for name in sorted(map(str, module.exports), key=str.lower)}
        for package, module in modules.items()
    }
    names = {each.path: f"{package}.{name}" for package in PACKAGES for name, each in entries[package].items()}
    index = ["| Package | Names |", "|---|---|"]
    blocks = []
    for package, module in modules.items():
        index.append(f"| `{package}` | {', '.join(_link(f'{package}.{name}') for name in entries[package])} |")
        blocks += [f"## {package}", *_text(module)]
        for name, each in entries[package].items():
            blocks += [f'### <a id="{package}.{name}"></a>{name}', *_entry(each, names)]
    return "\n\n".join([INTRODUCTION, "\n".join(index), *blocks]) + "\n"


def _defined(member: Object | griffe.Alias) -> Object:
    return member.final_target if isinstance(member, griffe.Alias) else member


def _link(name: str) -> str:
    return f"[{name.rpartition('.')[2]}](#{name})"


def _entry(each: Object, names: Names) -> Iterator[str]:
    keyword = "class " if isinstance(each, Class) else "def " if isinstance(each, Function) else ""
    if (signature := _signature(each)) != each.name:
        yield f"```py\n{_folded(keyword + signature)}\n```"
    if not isinstance(each, Class):
        yield from _text(each)
        return
    if bases := list(dict.fromkeys(_bases(each, names))):
        yield f"A subclass of {' and '.join(bases)}."
    yield from _text(each)
    if "__init__" in each.members:
        yield from _text(_defined(each["__init__"]))
    inherited = {name: one for name, one in each.inherited_members.items() if INHERITED.search(_defined(one).path)}
    members = [_defined(member) for name, member in (inherited | each.members).items() if not name.startswith(HIDDEN)]
    yield from _list("Members", [(_signature(member), _text(member)) for member in members if member.docstring])


def _bases(kind: Class, names: Names) -> Iterator[str]:
    """Those that are public or not musik's. A private base gives way to its own."""
    resolved = {base.name: _defined(base) for base in kind.resolved_bases}
    for written in map(str, kind.bases):
        base = resolved.get(written.partition("[")[0].rpartition(".")[2])
        if not isinstance(base, Class):
            yield f"`{written}`"
        elif base.path in names:
            yield _link(names[base.path])
        else:
            yield from _bases(base, names)


def _signature(each: Object) -> str:
    if isinstance(each, Attribute):
        # What a call computes, or an instance is given, means nothing outside its module.
        shown = each.value is not None and each.parent is not None and each.parent.is_module
        value = f" = {each.value}" if shown and not re.search(r"\w\(", str(each.value)) else ""
        return each.name + (f": {each.annotation}" if each.annotation else "") + value
    if isinstance(each, Function):
        owner = f"{each.parent.name}." if each.parent and each.labels & {"classmethod", "staticmethod"} else ""
        return f"{owner}{each.name}({_parameters(each)})" + (f" -> {each.returns}" if each.returns else "")
    constructor = each.members.get("__init__")
    if isinstance(constructor, Function):
        return f"{each.name}({_parameters(constructor)})"
    if isinstance(each, Class) and "NamedTuple" in map(str, each.bases):
        fields = (field for field in each.attributes.values() if "property" not in field.labels)
        return f"{each.name}({', '.join(_parameter(field.name, field.annotation, field.value) for field in fields)})"
    return each.name


def _parameters(function: Function) -> str:
    words: list[str] = []
    for each in function.parameters:
        if each.name in ("self", "cls"):
            continue
        if each.kind is ParameterKind.keyword_only and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = STARS.get(each.kind, "") if each.kind else ""
        words.append(_parameter(stars + each.name, each.annotation, None if stars else each.default))
        if each.kind is ParameterKind.positional_only:
            words = [*(word for word in words if word != "/"), "/"]
    return ", ".join(words)


def _parameter(name: str, annotation: object, default: object) -> str:
    return name + (f": {annotation}" if annotation else "") + ("" if default is None else f" = {default}")


def _folded(signature: str) -> str:
    """Break a long signature before the names of parameters."""
    lines = [""]
    for piece in re.split(r"(?<=, )(?=\*|\w+: )", signature):
        if lines[-1] and len(lines[-1] + piece) > WIDTH:
            lines.append("    ")
        lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)


def _text(each: Object) -> Iterator[str]:
    """A docstring's paragraphs and sections."""
    for section in each.docstring.parse(warnings=False) if each.docstring else ():
        if isinstance(section, griffe.DocstringSectionText):
            yield from map(_paragraph, section.value.split("\n\n"))
        elif isinstance(section, griffe.DocstringSectionReturns):
            yield from (f"**Returns:** {item.description}" for item in section.value)
        elif isinstance(section, griffe.DocstringSectionRaises):
            yield from _list("Raises", [(str(item.annotation), [item.description]) for item in section.value])
        elif isinstance(section, griffe.DocstringSectionParameters):
            yield from _list("Parameters", [(item.name, [item.description]) for item in section.value])
        elif isinstance(section, griffe.DocstringSectionAttributes):
            rows = [(_parameter(item.name, item.annotation, None), [item.description]) for item in section.value]
            yield from _list("Attributes", rows)
        else:
            raise SystemExit(f"{each.path} has a section of {section.kind.value}, which {__file__} cannot lay out")


def _paragraph(text: str) -> str:
    """One that is made of `name: sentences.` becomes a list."""
    if not re.match(TERMS, text):
        return re.sub(r"::$", ":", text)
    items = (item.partition(": ") for item in re.split(rf"(?<=\.)\s+(?={TERMS})", text))
    return "\n".join(_item(terms, description) for terms, _, description in items)


def _item(code: str, description: str) -> str:
    return f"- `{code}` — {' '.join(description.split())}"


def _list(title: str, items: Sequence[tuple[str, Iterable[str]]]) -> Iterator[str]:
    """A list and not a table, since GitHub and MkDocs disagree on a `|` in a cell's code."""
    if not items:
        return
    lines = []
    for code, blocks in items:
        first, *rest = blocks
        more = "".join(f"\n{textwrap.indent(block, '    ')}\n" for block in rest)
        lines.append(_item(code, first) + (more and f"\n{more}"))
    yield f"**{title}**"
    yield "\n".join(lines).rstrip()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
