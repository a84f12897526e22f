"""How musik and its users' models are compiled. setup.py reads this before the package is built."""

import sys

DIRECTIVES = {"language_level": 3, "annotation_typing": False, "infer_types": True, "auto_pickle": False}

# Fusing a multiply and an add rounds once instead of twice, which would make compiled results differ.
C_FLAGS = ["/fp:strict"] if sys.platform == "win32" else ["-O2", "-g0", "-ffp-contract=off", "-w"]
