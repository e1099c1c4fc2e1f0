# BLAS and LAPACK, in tables by the type of the numbers.


cdef enum:
    SINGLE = 0
    DOUBLE = 1  # also a bit of the two complex types
    COMPLEX_SINGLE = 2
    COMPLEX_DOUBLE = 3

ctypedef void (*Gemm)(char*, char*, int*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*) noexcept nogil
ctypedef void (*Gemv)(char*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*) noexcept nogil
ctypedef double (*Dot)(int*, void*, int*, void*, int*) noexcept nogil
ctypedef void (*Herk)(char*, char*, int*, int*, double*, void*, int*, double*, void*, int*) noexcept nogil
ctypedef void (*Trmm)(char*, char*, char*, char*, int*, int*, void*, void*, int*, void*, int*) noexcept nogil
ctypedef void (*Potrf)(char*, int*, void*, int*, int*) noexcept nogil
ctypedef void (*Trtri)(char*, char*, int*, void*, int*, int*) noexcept nogil
ctypedef void (*Pstrf)(char*, int*, void*, int*, int*, int*, double*, double*, int*) noexcept nogil
ctypedef void (*Hetrd)(char*, int*, void*, int*, double*, double*, void*, void*, int*, int*) noexcept nogil
ctypedef void (*Ungtr)(char*, int*, void*, int*, void*, void*, int*, int*) noexcept nogil
ctypedef void (*Rot)(int*, double*, int*, double*, int*, double*, double*) noexcept nogil


cdef void* routine(module, name) except NULL:
    """Found at import, so that the module needs no SciPy to be built, and works with each version of it."""
    capsule = module.__pyx_capi__[name]
    if b" int *" not in PyCapsule_GetName(capsule):
        raise ImportError("this SciPy's BLAS does not have 32-bit integers")
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Gemm[4] GEMM
cdef Gemv[4] GEMV
cdef Herk[4] HERK
cdef Trmm[4] TRMM
cdef Potrf[4] POTRF
cdef Trtri[4] TRTRI
cdef Pstrf[4] PSTRF
cdef Hetrd[4] HETRD
cdef Ungtr[4] UNGTR
cdef int[4] TYPES = [cnp.NPY_FLOAT, cnp.NPY_DOUBLE, cnp.NPY_CFLOAT, cnp.NPY_CDOUBLE]
cdef int[4] BYTES = [4, 8, 8, 16]
cdef Dot[2] DOT = [<Dot>routine(cython_blas, "dsdot"), <Dot>routine(cython_blas, "ddot")]
cdef Rot ROT = <Rot>routine(cython_blas, "drot")
for index, letter in enumerate("sdcz"):
    GEMM[index] = <Gemm>routine(cython_blas, letter + "gemm")
    GEMV[index] = <Gemv>routine(cython_blas, letter + "gemv")
    HERK[index] = <Herk>routine(cython_blas, letter + ("herk" if letter in "cz" else "syrk"))
    TRMM[index] = <Trmm>routine(cython_blas, letter + "trmm")
    POTRF[index] = <Potrf>routine(cython_lapack, letter + "potrf")
    TRTRI[index] = <Trtri>routine(cython_lapack, letter + "trtri")
    PSTRF[index] = <Pstrf>routine(cython_lapack, letter + "pstrf")
    HETRD[index] = <Hetrd>routine(cython_lapack, letter + ("hetrd" if letter in "cz" else "sytrd"))
    UNGTR[index] = <Ungtr>routine(cython_lapack, letter + ("ungtr" if letter in "cz" else "orgtr"))


#: A product with fewer flops takes a few microseconds, and keeps the GIL: no other thread could use that time.
cdef int64_t BRIEF = 100_000


cdef struct Matrix:
    char* data
    int rows
    int columns
    int stride  # from one row to the next, in entries


cdef inline int64_t flops_of(int kind, int64_t rows, int64_t columns, int64_t inner) noexcept:
    """Of a matrix product. One in single precision counts half."""
    return rows * columns * inner * BYTES[kind] * (1 + kind // 2) // 4


cdef void call_gemm(int kind, Matrix left, char left_form, Matrix right, char right_form, Matrix out, int inner, bint add) noexcept nogil:
    cdef bint is_cleared = not add and kind >= COMPLEX_SINGLE and out.stride == out.columns  # sooner than BLAS would
    cdef float[2] single_one = [1, 0], single_kept = [add or is_cleared, 0]
    cdef double[2] one = [1, 0], kept = [add or is_cleared, 0]
    if is_cleared:
        memset(out.data, 0, <size_t>out.rows * out.columns * BYTES[kind])
    GEMM[kind](
        &right_form, &left_form, &out.columns, &out.rows, &inner,
        <void*>one if kind & DOUBLE else <void*>single_one,
        right.data, &right.stride, left.data, &left.stride,
        <void*>kept if kind & DOUBLE else <void*>single_kept,
        out.data, &out.stride,
    )


cdef int64_t gemm(int kind, Matrix left, char left_form, Matrix right, char right_form, Matrix out, bint add) except -1:
    """Returns the flops."""
    cdef int inner = left.columns if left_form == b"N" else left.rows
    cdef int64_t flops = flops_of(kind, out.rows, out.columns, inner)
    if (
        inner != (right.rows if right_form == b"N" else right.columns)
        or out.rows != (left.rows if left_form == b"N" else left.columns)
        or out.columns != (right.columns if right_form == b"N" else right.rows)
    ):
        raise ValueError("the shapes of the matrices do not match")
    if flops >= BRIEF:
        with nogil:
            call_gemm(kind, left, left_form, right, right_form, out, inner, add)
    elif out.rows and out.columns:
        call_gemm(kind, left, left_form, right, right_form, out, inner, add)
    return flops


cdef void gemv(int kind, Matrix rows, char form, char* vector, char* out, bint add) noexcept:
    """With the form N, the sum of the rows times the vector's entries. With C, their overlaps with it."""
    cdef float[2] single_one = [1, 0], single_kept = [add, 0]
    cdef double[2] one = [1, 0], kept = [add, 0]
    cdef int step = 1
    with nogil:
        GEMV[kind](
            &form, &rows.columns, &rows.rows, <void*>one if kind & DOUBLE else <void*>single_one,
            rows.data, &rows.stride, vector, &step, <void*>kept if kind & DOUBLE else <void*>single_kept, out, &step,
        )
