"""Builds the extensions: one for each .pyx file under src/.

CTMC_BUILD=checked turns bounds checks on and optimises little. CTMC_REQUIRE_COMPILED=1 makes a failed compilation an
error; otherwise the install goes on without the kernels, and the Python fallback runs.
"""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

CHECKED = os.environ.get("CTMC_BUILD") == "checked"
SHARED = "ctmc._kernels._shared"  # Cython's memoryview support, compiled once for all kernels.
CORES = min(os.cpu_count() or 1, 16)


class BuildKernels(build_ext):
    """Builds all the kernels or none, in parallel, and whatever flags Python itself was built with."""

    def run(self):
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError) as error:
            if os.environ.get("CTMC_REQUIRE_COMPILED") == "1":
                raise
            self.warn(f"the kernels did not compile ({error}), so the Python fallback will run")
            for extension in self.extensions:
                Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.extensions = []

    def build_extensions(self):
        self.parallel = self.parallel or CORES
        self.extensions.sort(key=lambda extension: -os.path.getsize(extension.sources[0]))  # The slowest go first.
        if self.compiler.compiler_type == "unix":
            for extension in self.extensions:
                extension.extra_compile_args = ["-Og", "-DCTMC_CHECKED"] if CHECKED else ["-O3", "-g0"]
                extension.extra_compile_args += ["-fno-math-errno", "-fno-wrapv"]
        super().build_extensions()


def kernels():
    headers = ["src/ctmc/_kernels/runtime/machine.h", "src/maint/include/maint.h"]
    folders = [os.path.dirname(header) for header in headers]
    extensions = [Extension(SHARED, ["build/_shared.c"])]
    for source in sorted(Path("src").rglob("*.pyx")):
        name = ".".join(source.with_suffix("").parts[1:])
        extensions.append(Extension(name, [str(source)], include_dirs=folders, depends=headers))
    return cythonize(
        extensions,
        nthreads=CORES,
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["src", folders[0]],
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


if __name__ == "__main__":
    setup(ext_modules=kernels(), cmdclass={"build_ext": BuildKernels})
