"""The steps of `musik compile`: `survey` a file, `plan` each class's form, and write the `translation` for Cython.

setup.py runs `compiler` before musik is built, and `stale` is imported before any compiled module of musik's is.
"""
