"""A generator of CPython 3.14: internal/pycore_interpframe_structs.h, with the tags of pycore_stackref.h."""

from musik.state.frames.layout import Layout

_FRAME = 72

LAYOUT = Layout(
    handled=40,
    stage=67,
    code=_FRAME,
    previous=_FRAME + 8,
    function=_FRAME + 16,
    globals=_FRAME + 24,
    builtins=_FRAME + 32,
    locals=_FRAME + 40,
    frame_object=_FRAME + 48,
    place=_FRAME + 56,
    top=_FRAME + 64,
    slots=_FRAME + 80,
    beyond=2,
    tag=1,
)
