"""Suspended generators and coroutines, as values that can be saved, put back and copied.

`cpython311.py` and its like each describe one interpreter, in the terms of `layout`. `access` reads and writes a frame
by such a description, once `interpreter` has seen it hold. `routine` names a frame's code, and `form` is the plan.
"""
