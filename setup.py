"""Builds the Cython modules. Everything else about the distribution is in pyproject.toml."""

import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

LIBRARY = Path("streaming")

# What each probe proves, and what to install when it does not compile.
PREREQUISITES = [
    ("#include <stdio.h>", "a C compiler", "build-essential", "gcc"),
    ("#include <Python.h>", "the Python headers", "python3-dev", "python3-devel"),
    (
        "#include <stdio.h>\n#include <jpeglib.h>",
        "the libjpeg-turbo headers",
        "libjpeg-dev (libjpeg62-turbo-dev)",
        "libjpeg-turbo-devel",
    ),
]


class CheckedBuild(build_ext):
    """Names the missing package instead of failing inside a generated C file."""

    def build_extensions(self) -> None:
        for source, what, debian, fedora in PREREQUISITES:
            if not self.compiles(source):
                raise SystemExit(f"ippfax needs {what}: install {debian} on Debian, {fedora} on Fedora.")
        super().build_extensions()

    def compiles(self, source: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text(source + "\n")
            try:
                self.compiler.compile([str(probe)], output_dir=folder)
            except (CCompilerError, BaseError, OSError):
                return False
        return True


def extensions(sources: list[Path]) -> list[Extension]:
    modules = [
        Extension(
            ".".join(source.relative_to(LIBRARY).with_suffix("").parts),
            [str(source)],
            include_dirs=[str(source.parent)],
            depends=[str(header) for header in source.parent.glob("*.h")],
            extra_compile_args=["-O3", "-g0"],
        )
        for source in sources
    ]
    # The hints would advise dropping bounds checks that are there on purpose.
    directives = {"language_level": 3, "show_performance_hints": False}
    return cythonize(
        modules, build_dir="build/cython", include_path=[str(LIBRARY)], compiler_directives=directives
    )


if __name__ == "__main__":
    setup(
        ext_modules=extensions(sorted(LIBRARY.rglob("*.pyx"))),
        cmdclass={"build_ext": CheckedBuild},
        options={"build_ext": {"parallel": 2}},
    )
