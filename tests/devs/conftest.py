import math

import pytest

import musik
from musik import devs
from musik.devs import cdpp

KEYS = {
    "type": "cell",
    "dim": "(1,3)",
    "delay": "transport",
    "defaultDelayTime": "10",
    "border": "nowrapped",
    "neighbors": "m(0,-1) m(0,0) m(0,1)",
    "initialValue": "0",
    "localTransition": "rules",
}


@pytest.fixture(scope="session")
def model_text():
    """Gives the text of a small model with one space, [m]. A key that is None is left out."""

    def text(rules="rule : 1 10 { t }", top="", more="", **keys):
        lines = [f"{key} : {value}" for key, value in (KEYS | keys).items() if value is not None]
        return "\n".join(["[top]", "components : m", top, "[m]", *lines, more, "[rules]", rules, ""])

    return text


@pytest.fixture(scope="session")
def run_text(tmp_path_factory):
    """Runs the text of a model, with any other files beside it, up to and including a time."""
    folder = tmp_path_factory.mktemp("model")

    def run(text, until=1000, inputs=(), files=None, atomics=(), **options):
        for old in folder.iterdir():
            old.unlink()
        for name, content in {"model.ma": text, **(files or {})}.items():
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        model = devs.build(cdpp.load(folder / "model.ma", atomics=atomics), inputs=inputs, trace=True, max_rounds=300)
        return musik.run(model, math.nextafter(until, math.inf), **options)

    return run


@pytest.fixture(scope="session")
def speculative():
    """Options that provoke rollback."""
    return {"ranks": 3, "transport": "simulated", "chaos": 1, "sync": "optimistic", "placement": "round_robin"}
