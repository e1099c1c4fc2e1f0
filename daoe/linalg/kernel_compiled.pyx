# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The kernel, compiled. ``kernel_numpy.py`` and ``factorisation.py`` say what each function does.

Its parts are in ``compiled/``, and each uses only those before it.

BLAS and LAPACK are those of SciPy, and run without the GIL. They are written for Fortran, and so they see the
transpose of each matrix.
"""

cimport cython
cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cpython.slice cimport PySlice_GetIndicesEx
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport M_SQRT1_2, copysign, fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from scipy.linalg import cython_blas, cython_lapack

from daoe.linalg import factorisation
from daoe.linalg.factorisation import EXACT_GROWTH, SKETCH_GROWTH, Factors, Kept
from daoe.linalg.packed import Packed

cnp.import_array()

cdef int PROBES = factorisation.PROBES, LEADING = factorisation.LEADING

include "compiled/blas.pxi"
include "compiled/dense.pxi"
include "compiled/eigenvectors.pxi"
include "compiled/factorisation.pxi"
include "compiled/series.pxi"
include "compiled/tables.pxi"
include "compiled/packed.pxi"
include "compiled/paste.pxi"
