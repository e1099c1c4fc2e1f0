"""Builds the compiled kernel. Everything else about the package is in pyproject.toml."""

import sys

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

kernel = Extension(
    "daoe.linalg.kernel_compiled",
    ["daoe/linalg/kernel_compiled.pyx"],
    include_dirs=[np.get_include()],
    extra_compile_args=[] if sys.platform == "win32" else ["-g0"],  # debugging data take long to compile
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
)
(compiled,) = cythonize([kernel], build_dir="build/cython")
compiled.optional = True  # without a C compiler, the installation goes on, and NumPy serves
setup(ext_modules=[compiled])
