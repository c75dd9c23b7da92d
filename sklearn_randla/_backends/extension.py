"""The compiled module. It is None after an install without a compiler, or if it is turned off."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any

ISA_VARIABLE = "SKLEARN_RANDLA_ISA"
_PACKAGE = Path(__file__).parents[1]


def _if_installed(name: str) -> Any:
    name = f"{__package__}.{name}"
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        return None


native = _if_installed("_native")
# CMake installs the second module in place of the first if it finds no compiler.
_built = native or _if_installed("_no_compiler")
if _built is None and (_PACKAGE.with_name("_native") / "CMakeLists.txt").exists():
    raise ImportError(
        f"sklearn_randla was imported from {_PACKAGE}, which has no compiled extension for this "
        "Python (a source folder hides the installed package): start Python in another folder, "
        "or run `pip install --editable .` in the clone."
    )
# Where CMake's files are, which an editable install keeps outside the package.
INSTALL_FOLDER = Path(_built.__file__ if _built else __file__).parent
IS_COMPILED = native is not None
if os.environ.get(ISA_VARIABLE) == "reference":
    native = None
