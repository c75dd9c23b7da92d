"""Importing a copy of the package whose extension is missing or broken."""

import os
import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

import sklearn_randla


@pytest.fixture
def clone(tmp_path):
    ignored = shutil.ignore_patterns("_native.*", "__pycache__")
    shutil.copytree(
        Path(sklearn_randla.__file__).parent, tmp_path / "sklearn_randla", ignore=ignored
    )
    (tmp_path / "_native").mkdir()
    (tmp_path / "_native/CMakeLists.txt").touch()
    return tmp_path


def import_error(folder):
    # -S skips the .pth file by which an editable install would redirect the import.
    result = subprocess.run(
        [sys.executable, "-S", "-c", "import sklearn_randla"],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), *sys.path])},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    return result.stderr.splitlines()[-1]


def test_a_source_folder_says_what_happened_and_what_to_do(clone):
    error = import_error(clone)
    assert error.startswith(f"ImportError: sklearn_randla was imported from {clone}")
    assert "start Python in another folder" in error


def test_an_extension_that_fails_to_load_keeps_its_own_error(clone):
    extension = clone / "sklearn_randla/_backends" / f"_native{EXTENSION_SUFFIXES[0]}"
    extension.write_text("not a shared library")
    error = import_error(clone)
    assert error.startswith("ImportError")
    assert extension.name in error


def test_a_module_that_the_extension_needs_keeps_its_own_error(clone):
    (clone / "sklearn_randla/_backends/_native.py").write_text("import absent_dependency")
    assert import_error(clone) == "ModuleNotFoundError: No module named 'absent_dependency'"
