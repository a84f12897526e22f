"""A generator of CPython 3.11: `PyGenObject` in cpython/genobject.h, with its frame from internal/pycore_frame.h."""

from musik.state.frames.layout import Layout

_FRAME = 80

LAYOUT = Layout(
    handled=48,
    stage=75,
    function=_FRAME,
    globals=_FRAME + 8,
    builtins=_FRAME + 16,
    locals=_FRAME + 24,
    code=_FRAME + 32,
    frame_object=_FRAME + 40,
    previous=_FRAME + 48,
    place=_FRAME + 56,
    top=_FRAME + 64,
    slots=_FRAME + 72,
    drops_code=True,
)
