"""Turn `-p NAME=VALUE` into arguments of the types that a model's `build` declares."""

from collections.abc import Callable, Collection, Iterable

from musik.analysis.arguments import Signature


def read_parameters(
    build: Callable[..., object], pairs: Iterable[str], elsewhere: Collection[str] = ()
) -> dict[str, object]:
    """The keyword arguments for `build`, but for those given `elsewhere`.

    A name that it lacks, a bad value or a missing one is a ValueError.
    """
    signature, values = Signature(build), {}
    for pair in pairs:
        name, text = split_pair(pair, f"-p {pair}: write a parameter as NAME=VALUE")
        values[name] = signature.read(name, text)
    if missing := signature.missing([*values, *elsewhere]):
        raise ValueError("the model needs " + " ".join(f"-p {name}=VALUE" for name in missing))
    return values


def split_pair(pair: str, complaint: str) -> tuple[str, str]:
    """The name and the text of NAME=TEXT."""
    name, equals, text = pair.partition("=")
    name = name.strip().replace("-", "_")
    if not equals or not name:
        raise ValueError(complaint)
    return name, text
