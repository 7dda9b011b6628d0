"""Outside programs that tests compare against."""

import os
import shutil

import pytest


def unavailable(reason):
    """Skips locally; in CI a missing prerequisite is a failure."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def need(program):
    """The path of `program`."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")
    return path or unavailable(f"{program} is not installed")
