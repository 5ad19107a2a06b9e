"""`python -m ps2o` is the `ps2o` command, also where its folder is not on the path."""

import os
import sys

from ._engine import program

if __name__ == "__main__":
    os.environ.setdefault("PS2O_PYTHON", sys.executable)
    os.execv(program(), ["ps2o", *sys.argv[1:]])
