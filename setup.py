"""Compiles the Cython FFI and installs ``kernels/`` as ``ofdmsync.kernels``.

With ``OFDMSYNC_SHIP=1``, as in ``make wheel``, the build also holds the compiled kernels.
"""

import os
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy
import pyfftw
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build import build

SHIP = os.environ.get("OFDMSYNC_SHIP") == "1"
DEPENDENCIES = tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]
C11_ATOMICS = ["/std:c11", "/experimental:c11atomics"] if sys.platform == "win32" else []


class BuildAndShip(build):
    def run(self) -> None:
        super().run()
        command = [sys.executable, "-B", "-m", "ofdmsync.kernels._runtime.cache.ahead"]
        subprocess.run(command, cwd=self.build_lib, check=True)


extensions = [
    Extension(
        "ofdmsync.kernels._fft.fftw",
        ["kernels/_fft/fftw.pyx"],
        include_dirs=["kernels/_fft/include", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
    ),
    Extension(
        "ofdmsync.kernels._fft.lookup", ["kernels/_fft/lookup.pyx"], extra_compile_args=C11_ATOMICS
    ),
]
kernel_packages = [f"ofdmsync.{name}" for name in find_packages(include=["kernels", "kernels.*"])]

setup(
    version=runpy.run_path("kernels/_runtime/version.py")["VERSION"],
    packages=find_packages(include=["ofdmsync", "ofdmsync.*"]) + kernel_packages,
    package_dir={"ofdmsync": "ofdmsync", "ofdmsync.kernels": "kernels"},
    package_data={"": ["py.typed", "*.pyi", "*.pxd", "c/*", "*.toml", "*.jsonl"]},
    include_package_data=False,
    cmdclass={"build": BuildAndShip} if SHIP else {},
    setup_requires=DEPENDENCIES if SHIP else [],
    ext_modules=cythonize(
        extensions,
        # The C code fits only the NumPy that it was generated with, and Cython compares only dates.
        build_dir=f"build/cython/numpy-{numpy.__version__}",
        include_path=[str(Path(pyfftw.__file__).parents[1])],
        language_level=3,
    ),
)
