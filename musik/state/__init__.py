"""What a Python value is made of: copying it, saving and restoring it, and pickling it.

`plans` gives each class a `Plan`, which takes its objects apart and puts them together. All else goes by those plans:
`copier` for payloads, `snapshot` for rollback, `tape` and `pickling` for other ranks and for checkpoints.
"""
