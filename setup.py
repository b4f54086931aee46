"""Builds the extensions: one for each .pyx file under src/.

CTMC_BUILD=checked turns bounds checks on. CTMC_REQUIRE_COMPILED=1 makes a failed compilation an error;
otherwise the install goes on without the kernels, and the Python fallback runs.
"""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("CTMC_BUILD") == "checked"
SHARED = "ctmc._kernels._shared"  # Cython's memoryview support, compiled once for all kernels.


class BuildKernels(build_ext):
    """Compiles in parallel, and optimises fully whatever flags Python itself was built with."""

    def build_extensions(self):
        self.parallel = self.parallel or os.cpu_count()
        if self.compiler.compiler_type == "unix":
            for extension in self.extensions:
                extension.extra_compile_args = ["-O1" if CHECKED else "-O3", "-g0", "-fno-math-errno", "-fno-wrapv"]
        super().build_extensions()


def kernels():
    header = "src/ctmc/_kernels/machine.h"
    extensions = [Extension(SHARED, ["build/_shared.c"])]
    for source in sorted(Path("src").rglob("*.pyx")):
        name = ".".join(source.with_suffix("").parts[1:])
        extensions.append(Extension(name, [str(source)], include_dirs=[os.path.dirname(header)], depends=[header]))
    extensions = cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["src", os.path.dirname(header)],
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "binding": False,
            "auto_pickle": False,
        },
    )
    for extension in extensions:
        extension.optional = os.environ.get("CTMC_REQUIRE_COMPILED") != "1"
    return extensions


setup(ext_modules=kernels(), cmdclass={"build_ext": BuildKernels})
