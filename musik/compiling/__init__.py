"""The steps of `musik compile`: `survey` a file, `plan` each class's form, and write the `translation` for Cython.

setup.py loads this package before musik is built, so its imports are relative, and of nothing else of musik's.
"""
