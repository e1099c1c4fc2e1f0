# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The kernel, compiled. ``kernel_numpy.py`` and ``factorisation.py`` say what each function does.

BLAS and LAPACK are those of SciPy, and run without the GIL. They are written for Fortran, and so they see the
transpose of each matrix.
"""

cimport cython
cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cpython.slice cimport PySlice_GetIndicesEx
from libc.float cimport DBL_EPSILON
from libc.math cimport M_SQRT1_2, fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from scipy.linalg import cython_blas, cython_lapack

from daoe.linalg import factorisation
from daoe.linalg.factorisation import EXACT_GROWTH, SKETCH_GROWTH, Factors, Kept
from daoe.linalg.packed import Packed

cnp.import_array()

cdef int PROBES = factorisation.PROBES, LEADING = factorisation.LEADING

# BLAS and LAPACK, in tables by the type of the numbers

cdef enum:
    SINGLE = 0
    DOUBLE = 1  # also a bit of the two complex types
    COMPLEX_SINGLE = 2
    COMPLEX_DOUBLE = 3

ctypedef void (*Gemm)(char*, char*, int*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*) noexcept nogil
ctypedef void (*Gemv)(char*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*) noexcept nogil
ctypedef double (*Dot)(int*, void*, int*, void*, int*) noexcept nogil
ctypedef void (*Herk)(char*, char*, int*, int*, double*, void*, int*, double*, void*, int*) noexcept nogil
ctypedef void (*Potrf)(char*, int*, void*, int*, int*) noexcept nogil
ctypedef void (*Trtri)(char*, char*, int*, void*, int*, int*) noexcept nogil
ctypedef void (*Pstrf)(char*, int*, void*, int*, int*, int*, double*, double*, int*) noexcept nogil
ctypedef void (*Syevd)(char*, char*, int*, void*, int*, double*, void*, int*, int*, int*, int*) noexcept nogil
ctypedef void (*Heevd)(char*, char*, int*, void*, int*, double*, void*, int*, double*, int*, int*, int*, int*) noexcept nogil


cdef void* routine(module, name) except NULL:
    """Found at import, so that the module needs no SciPy to be built, and works with each version of it."""
    capsule = module.__pyx_capi__[name]
    if b" int *" not in PyCapsule_GetName(capsule):
        raise ImportError("this SciPy's BLAS does not have 32-bit integers")
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Gemm[4] GEMM
cdef Gemv[4] GEMV
cdef Herk[4] HERK
cdef Potrf[4] POTRF
cdef Trtri[4] TRTRI
cdef Pstrf[4] PSTRF
cdef int[4] TYPES = [cnp.NPY_FLOAT, cnp.NPY_DOUBLE, cnp.NPY_CFLOAT, cnp.NPY_CDOUBLE]
cdef int[4] BYTES = [4, 8, 8, 16]
cdef Dot[2] DOT = [<Dot>routine(cython_blas, "dsdot"), <Dot>routine(cython_blas, "ddot")]
cdef Syevd SYEVD = <Syevd>routine(cython_lapack, "dsyevd")
cdef Heevd HEEVD = <Heevd>routine(cython_lapack, "zheevd")
for index, letter in enumerate("sdcz"):
    GEMM[index] = <Gemm>routine(cython_blas, letter + "gemm")
    GEMV[index] = <Gemv>routine(cython_blas, letter + "gemv")
    HERK[index] = <Herk>routine(cython_blas, letter + ("herk" if letter in "cz" else "syrk"))
    POTRF[index] = <Potrf>routine(cython_lapack, letter + "potrf")
    TRTRI[index] = <Trtri>routine(cython_lapack, letter + "trtri")
    PSTRF[index] = <Pstrf>routine(cython_lapack, letter + "pstrf")


cdef struct Matrix:
    char* data
    int rows
    int columns
    int stride  # from one row to the next, in entries


cdef inline int64_t flops_of(int kind, int64_t rows, int64_t columns, int64_t inner) noexcept:
    """Of a matrix product. One in single precision counts half."""
    return rows * columns * inner * BYTES[kind] * (1 + kind // 2) // 4


cdef int64_t gemm(int kind, Matrix left, char left_form, Matrix right, char right_form, Matrix out, bint add) except -1:
    """Returns the flops."""
    cdef bint is_cleared = not add and kind >= COMPLEX_SINGLE and out.stride == out.columns  # sooner than BLAS would
    cdef float[2] single_one = [1, 0], single_kept = [add or is_cleared, 0]
    cdef double[2] one = [1, 0], kept = [add or is_cleared, 0]
    cdef int inner = left.columns if left_form == b"N" else left.rows
    if (
        inner != (right.rows if right_form == b"N" else right.columns)
        or out.rows != (left.rows if left_form == b"N" else left.columns)
        or out.columns != (right.columns if right_form == b"N" else right.rows)
    ):
        raise ValueError("the shapes of the matrices do not match")
    if out.rows and out.columns:
        with nogil:
            if is_cleared:
                memset(out.data, 0, <size_t>out.rows * out.columns * BYTES[kind])
            GEMM[kind](
                &right_form, &left_form, &out.columns, &out.rows, &inner,
                <void*>one if kind & DOUBLE else <void*>single_one,
                right.data, &right.stride, left.data, &left.stride,
                <void*>kept if kind & DOUBLE else <void*>single_kept,
                out.data, &out.stride,
            )
    return flops_of(kind, out.rows, out.columns, inner)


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


# Dense matrices


cdef int kind_of(cnp.ndarray array) except -1:
    for kind in range(4):
        if cnp.PyArray_TYPE(array) == TYPES[kind]:
            return kind
    raise TypeError(f"the kernel takes real or complex numbers, not {array.dtype}")


cdef cnp.ndarray converted(cnp.ndarray array, int kind):
    """The matrix with this type of numbers, and with rows that BLAS can read. It is copied only if need be."""
    if array.ndim != 2:
        raise ValueError("the kernel takes matrices")
    if (
        cnp.PyArray_TYPE(array) == TYPES[kind]
        and array.strides[1] == BYTES[kind]
        and array.strides[0] >= array.shape[1] * BYTES[kind]
        and array.strides[0] % BYTES[kind] == 0
    ):
        return array
    cdef cnp.ndarray out = empty(array.shape[0], array.shape[1], kind)
    copy_into(matrix_of(out), array, kind, 0, 0)
    return out


cdef Matrix matrix_of(cnp.ndarray array) noexcept:
    cdef int stride = array.strides[0] // cnp.PyArray_ITEMSIZE(array) if array.shape[0] > 1 else 1
    return Matrix(array.data, array.shape[0], array.shape[1], max(stride, array.shape[1], 1))


cdef cnp.ndarray empty(cnp.npy_intp rows, cnp.npy_intp columns, int kind):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_EMPTY(2, shape, TYPES[kind], 0)


cdef cnp.ndarray empty_vector(cnp.npy_intp length):
    return cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, 0)


cdef cnp.ndarray vector_of(values, cnp.npy_intp length):
    cdef cnp.ndarray vector = values
    if cnp.PyArray_TYPE(vector) != cnp.NPY_DOUBLE or not cnp.PyArray_IS_C_CONTIGUOUS(vector):
        vector = vector.astype(float)
    if vector.ndim != 1 or vector.shape[0] != length:
        raise ValueError("there must be one weight for each row or column")
    return vector


cdef inline double part_of(char* data, int kind, Py_ssize_t place) noexcept nogil:
    """The real number at this place, where a complex entry takes two places."""
    return (<double*>data)[place] if kind & DOUBLE else (<float*>data)[place]


cdef inline void set_part(char* data, int kind, Py_ssize_t place, double value) noexcept nogil:
    if kind & DOUBLE:
        (<double*>data)[place] = value
    else:
        (<float*>data)[place] = <float>value


cpdef cnp.ndarray product(cnp.ndarray left, cnp.ndarray right, str form, work):
    """With None for the work, it is not counted."""
    cdef int kind = kind_of(left) | kind_of(right)
    cdef char left_form = <Py_UCS4>form[0], right_form = <Py_UCS4>form[1]
    left, right = converted(left, kind), converted(right, kind)
    cdef cnp.ndarray out = empty(left.shape[left_form != b"N"], right.shape[right_form == b"N"], kind)
    cdef int64_t flops = gemm(kind, matrix_of(left), left_form, matrix_of(right), right_form, matrix_of(out), False)
    if work is not None:
        work.flops += flops
    return out


ctypedef fused real:
    float
    double


ctypedef fused other_real:
    float
    double


cdef void scale(real* old, real* new, Matrix shape, int parts, double* weights, bint of_rows, int power) noexcept nogil:
    cdef Py_ssize_t row, k, length = shape.columns * parts
    cdef real weight
    for row in range(shape.rows):
        if of_rows:
            weight = <real>(weights[row] * weights[row] if power == 2 else weights[row] if power == 1 else 1 / weights[row])
            for k in range(length):
                new[k] = old[k] * weight
        elif parts == 1:
            for k in range(length):
                new[k] = old[k] * <real>weights[k]
        else:
            for k in range(shape.columns):
                new[2 * k], new[2 * k + 1] = old[2 * k] * <real>weights[k], old[2 * k + 1] * <real>weights[k]
        old += shape.stride * parts
        new += length


cdef cnp.ndarray scaled(cnp.ndarray matrix, int kind, weights, bint of_rows, int power=1):
    """Each column times its weight, or each row times its weight to the power 1, 2 or −1."""
    matrix = converted(matrix, kind)
    cdef cnp.ndarray vector = vector_of(weights, matrix.shape[not of_rows]), out = empty(matrix.shape[0], matrix.shape[1], kind)
    if kind & DOUBLE:
        scale(<double*>matrix.data, <double*>out.data, matrix_of(matrix), 1 + kind // 2, <double*>vector.data, of_rows, power)
    else:
        scale(<float*>matrix.data, <float*>out.data, matrix_of(matrix), 1 + kind // 2, <double*>vector.data, of_rows, power)
    return out


cdef cnp.ndarray adjoint(cnp.ndarray matrix):
    return matrix.conj().T if kind_of(matrix) >= COMPLEX_SINGLE else cnp.PyArray_Transpose(matrix, NULL)


cdef void convert(real* old, cnp.npy_intp* steps, int old_parts, other_real* new, Matrix shape, int parts) noexcept nogil:
    """The steps to the next row and to the next column of the old matrix are in bytes."""
    cdef Py_ssize_t row, k, step = steps[1] // <Py_ssize_t>sizeof(real)
    for row in range(shape.rows):
        if step == parts == old_parts:
            for k in range(shape.columns * parts):
                new[k] = <other_real>old[k]
        elif parts == 1:
            for k in range(shape.columns):
                new[k] = <other_real>old[k * step]
        else:
            for k in range(shape.columns):
                new[2 * k] = <other_real>old[k * step]
                new[2 * k + 1] = <other_real>old[k * step + 1] if old_parts == 2 else 0
        old = <real*>(<char*>old + steps[0])
        new += shape.stride * parts


cdef int copy_into(Matrix target, cnp.ndarray part, int kind, Py_ssize_t row, Py_ssize_t column) except -1:
    """Writes a matrix with any type of numbers into the target, from this row and this column on."""
    if part.ndim != 2 or row + part.shape[0] > target.rows or column + part.shape[1] > target.columns:
        raise ValueError("the shapes of the matrices do not match")
    cdef int old = kind_of(part), old_parts = 1 + old // 2, parts = 1 + kind // 2
    cdef Matrix place = Matrix(target.data + (row * target.stride + column) * BYTES[kind], part.shape[0], part.shape[1], target.stride)
    if old & DOUBLE and kind & DOUBLE:
        convert(<double*>part.data, part.strides, old_parts, <double*>place.data, place, parts)
    elif old & DOUBLE:
        convert(<double*>part.data, part.strides, old_parts, <float*>place.data, place, parts)
    elif kind & DOUBLE:
        convert(<float*>part.data, part.strides, old_parts, <double*>place.data, place, parts)
    else:
        convert(<float*>part.data, part.strides, old_parts, <float*>place.data, place, parts)
    return 0


# The factorisation of one sector. Where LAPACK fails, the version in NumPy has another way.


cdef count_factorisation(work, int64_t n):
    work.factorisations += 1
    work.factorised_volume += n * n * n


cdef cnp.ndarray gram_of(cnp.ndarray rows, work):
    cdef int kind = kind_of(rows) | DOUBLE, parts = 1 + kind // 2, i, j
    rows = converted(rows, kind)
    cdef Matrix old = matrix_of(rows)
    cdef int n = old.rows
    cdef cnp.ndarray out = empty(n, n, kind)
    cdef double* entries = <double*>out.data
    cdef double one = 1, zero = 0, trace = 0
    with nogil:
        HERK[kind](b"U", b"C", &n, &old.columns, &one, old.data, &old.stride, &zero, entries, &n)
    for i in range(n):  # BLAS has filled the lower triangle only
        trace += entries[i * (n + 1) * parts]
        for j in range(i):
            entries[(j * n + i) * parts] = entries[(i * n + j) * parts]
            if parts == 2:
                entries[(j * n + i) * 2 + 1] = -entries[(i * n + j) * 2 + 1]
    if not isfinite(trace):
        raise FloatingPointError("a tensor is not finite")
    work.flops += <int64_t>n * n * old.columns * (8 if parts == 2 else 1)
    count_factorisation(work, n)
    return out


cdef cnp.ndarray combined(cnp.ndarray mixture, cnp.ndarray rows, cnp.ndarray gram, double tolerated, work):
    cdef int kind = kind_of(rows), parts = 1 + kind // 2, i, k
    mixture, gram = converted(mixture, kind | DOUBLE), converted(gram, kind | DOUBLE)
    cdef Matrix factors = matrix_of(mixture), squares = matrix_of(gram)
    if not factors.columns == squares.rows == squares.columns:
        raise ValueError("the shapes of the matrices do not match")
    cdef cnp.ndarray lengths = empty_vector(squares.rows)
    cdef double* length = <double*>lengths.data
    cdef double* row
    cdef double growth = 0, total
    for i in range(squares.rows):
        length[i] = sqrt((<double*>squares.data)[i * (squares.stride + 1) * parts])
    for k in range(factors.rows if kind != kind | DOUBLE else 0):  # double precision has no other choice
        total, row = 0, <double*>factors.data + k * factors.stride * parts
        for i in range(factors.columns):
            if parts == 1:
                total += fabs(row[i]) * length[i]
            elif row[2 * i] or row[2 * i + 1]:
                total += sqrt(row[2 * i] * row[2 * i] + row[2 * i + 1] * row[2 * i + 1]) * length[i]
        growth = max(growth, total)
        if growth >= tolerated:
            break
    return converted(product(converted(mixture, kind) if growth < tolerated else mixture, rows, "NN", work), kind)


cdef cnp.ndarray orthonormal(cnp.ndarray rows, double tolerated, work):
    cdef cnp.ndarray gram = gram_of(rows, work), inverse = cnp.PyArray_NewCopy(gram, cnp.NPY_CORDER)
    cdef int kind = kind_of(gram), parts = 1 + kind // 2, n = gram.shape[0], failure = 0, i
    cdef double* entries = <double*>inverse.data
    with nogil:
        for i in range(n):
            entries[i * (n + 1) * parts] *= 1 + n * DBL_EPSILON
            memset(entries + (i * (n + 1) + 1) * parts, 0, (n - 1 - i) * BYTES[kind])
        POTRF[kind](b"U", &n, entries, &n, &failure)
        if not failure:
            TRTRI[kind](b"U", b"N", &n, entries, &n, &failure)
    return factorisation._orthonormal(rows, tolerated, work) if failure else combined(inverse, rows, gram, tolerated, work)


cdef diagonalised(cnp.ndarray image, span, probes, work):
    cdef cnp.ndarray gram = gram_of(image, work), rising = cnp.PyArray_NewCopy(gram, cnp.NPY_CORDER)
    cdef int kind = kind_of(gram), parts = 1 + kind // 2, n = gram.shape[0], failure = 0, i, k
    cdef cnp.ndarray falling = empty(n, n, kind), values = empty_vector(n)
    cdef int room = 1 + 40 * n + 2 * n * n, integers = 3 + 5 * n
    cdef cnp.ndarray scratch = empty(1, 3 * room + n + integers, DOUBLE)
    cdef double* entries = <double*>rising.data
    cdef double* squares = <double*>scratch.data + 3 * room
    with nogil:
        if parts == 1:
            SYEVD(b"V", b"L", &n, entries, &n, squares, scratch.data, &room, <int*>(squares + n), &integers, &failure)
        else:
            for k in range(n * n):  # so that LAPACK sees the matrix itself
                entries[2 * k + 1] *= -1
            HEEVD(
                b"V", b"L", &n, entries, &n, squares, scratch.data, &room,
                <double*>scratch.data + 2 * room, &room, <int*>(squares + n), &integers, &failure,
            )
            for k in range(n * n):
                entries[2 * k + 1] *= -1
        for i in range(n):
            (<double*>values.data)[i] = sqrt(max(squares[n - 1 - i], 0))
            memcpy(falling.data + i * n * BYTES[kind], entries + (n - 1 - i) * n * parts, n * BYTES[kind])
    if failure:
        return factorisation._diagonalised(image, work)._replace(span=span, probes=probes)
    return tuple.__new__(Factors, (values, falling, image, gram, span, probes))


def by_gram(sector, work):
    return diagonalised(scaled(sector[0], kind_of(sector[0]) | DOUBLE, sector[1], True), None, None, work)


def by_sketch(sector, cnp.ndarray noise, int passes, work):
    cdef cnp.ndarray theta = sector[0], guess = sector[2], sampled, span, image
    cdef int kind = kind_of(theta), remaining
    cdef Py_ssize_t size = guess.shape[0] + noise.shape[0] - PROBES
    cdef cnp.ndarray trial = empty(size + PROBES, theta.shape[1], kind)
    copy_into(matrix_of(trial), guess, kind, 0, 0)
    copy_into(matrix_of(trial), noise, kind, guess.shape[0], 0)
    sampled = product(trial, theta, "NC", work)
    probes, sampled = (trial[size:], sampled[size:]), sampled[:size]
    for remaining in range(passes - 1, -1, -1):
        span = orthonormal(scaled(sampled, kind, sector[1], False), SKETCH_GROWTH, work)
        image = product(scaled(span, kind, sector[1], False), theta, "NN", work)
        if remaining:
            sampled = product(orthonormal(image, SKETCH_GROWTH, work), theta, "NC", work)
    return diagonalised(image, span, probes, work)


cdef cnp.ndarray coordinates(cnp.ndarray theta, cnp.ndarray vectors, int64_t count, bint sums_matter, work):
    """Only the first ``count`` vectors count as work. Any others are probes."""
    cdef cnp.ndarray found = product(theta, vectors, "NC", None)
    work.flops += flops_of(kind_of(found), theta.shape[0], count, theta.shape[1])
    if sums_matter and kind_of(theta) == SINGLE:
        leading = converted(vectors[: min(LEADING, count)], DOUBLE)
        copy_into(matrix_of(found), product(theta, leading, "NT", work), SINGLE, 0, 0)
    return found


cdef double lost(weights, cnp.ndarray left, cnp.ndarray right, probes, cnp.ndarray images, bint are_adjoint) except -1:
    cdef cnp.ndarray kept = product(left, product(right, probes, "NC", None), "NN", None)
    cdef int kind = kind_of(kept), parts = 1 + kind // 2, part
    images = converted(images, kind)
    cdef cnp.ndarray vector = vector_of(weights, kept.shape[0])
    cdef Py_ssize_t row, k, stride = matrix_of(images).stride
    cdef double total = 0, image, residual
    if images.shape[are_adjoint] != kept.shape[0] or images.shape[not are_adjoint] != kept.shape[1]:
        raise ValueError("the shapes of the matrices do not match")
    for row in range(kept.shape[0]):
        for k in range(kept.shape[1]):
            for part in range(parts):
                image = part_of(images.data, kind, (k * stride + row if are_adjoint else row * stride + k) * parts + part)
                residual = (-image if part and are_adjoint else image) - part_of(kept.data, kind, (row * kept.shape[1] + k) * parts + part)
                residual *= (<double*>vector.data)[row]
                total += residual * residual
    return total / PROBES


def cut(sector, found, Py_ssize_t count, bint project, bint sums_matter, work):
    cdef cnp.ndarray theta = sector[0], all_values = vector_of(found[0], len(found[0])), left, right
    cdef int kind = kind_of(theta)
    cdef double discarded = 0
    cdef Py_ssize_t k
    _, rotation, image, gram, span, probes = found
    values, rotation = all_values[:count], rotation[:count]
    if gram is None:
        right = converted(image[:count], kind)
    else:
        mixture = scaled(rotation, kind | DOUBLE, values, True, -1)
        right = converted(combined(mixture, image, gram, 0 if sums_matter else EXACT_GROWTH, work), kind)
    if project:
        left = coordinates(theta, right, count, sums_matter, work)
    else:
        left = adjoint(rotation) if span is None else product(span, converted(rotation, kind), "CC", work)
        left = scaled(left, kind | DOUBLE, values, False)
    if probes is None:
        for k in range(count, all_values.shape[0]):
            discarded += (<double*>all_values.data)[k] ** 2
    else:
        discarded = lost(sector[1], left, right, probes[0], probes[1], True)
    return tuple.__new__(Kept, (values, left, right, discarded))


cdef void add_squares(real* rows, Matrix shape, int parts, double* weights, double* sums) noexcept nogil:
    """For each column, and for each of its parts, Σ (weight · entry)² over the rows."""
    cdef Py_ssize_t row, k
    cdef double weight
    for row in range(shape.rows):
        weight = weights[row]
        for k in range(shape.columns * parts):
            sums[k] += (weight * rows[k]) * (weight * rows[k])
        rows += shape.stride * parts


cdef cnp.ndarray reordered(cnp.ndarray matrix, int64_t* order, bint of_rows):
    cdef Matrix old = matrix_of(matrix)
    cdef cnp.ndarray out = empty(old.rows, old.columns, kind_of(matrix))
    cdef Py_ssize_t row, k, size = cnp.PyArray_ITEMSIZE(matrix), words = size // sizeof(float), word
    cdef int32_t* source
    cdef int32_t* target = <int32_t*>out.data
    for row in range(old.rows):
        source = <int32_t*>(old.data + (order[row] if of_rows else row) * old.stride * size)
        if of_rows:
            memcpy(target, source, old.columns * size)
        elif words == 1:
            for k in range(old.columns):
                target[k] = source[order[k]]
        else:
            for word in range(words // 2):
                for k in range(old.columns):
                    memcpy(target + k * words + 2 * word, source + order[k] * words + 2 * word, 8)
        target += old.columns * words
    return out


def follow(sector, probes, bint sums_matter, work):
    cdef cnp.ndarray theta = sector[0], weights = vector_of(sector[1], theta.shape[0])
    cdef int kind = kind_of(theta), parts = 1 + kind // 2
    cdef cnp.ndarray image = product(scaled(sector[2], kind, weights, True, 2), theta, "CN", work)
    cdef cnp.ndarray right = orthonormal(image, 0 if sums_matter else EXACT_GROWTH, work)
    cdef cnp.ndarray both = empty(right.shape[0] + PROBES, theta.shape[1], kind)  # so that θ is read only once
    copy_into(matrix_of(both), right, kind, 0, 0)
    copy_into(matrix_of(both), probes, kind, right.shape[0], 0)
    cdef cnp.ndarray products = coordinates(theta, both, right.shape[0], sums_matter, work), left = products[:, : right.shape[0]]
    cdef Py_ssize_t k, place, count = left.shape[1]
    cdef double discarded = lost(weights, left, right, both[count:], products[:, count:], False), value
    cdef cnp.ndarray values = empty_vector(count), scratch = empty(parts + 1, count, DOUBLE)
    cdef double* sums = <double*>scratch.data
    cdef double* falling = <double*>values.data
    cdef int64_t* order = <int64_t*>(sums + parts * count)
    memset(sums, 0, parts * count * sizeof(double))
    if kind & DOUBLE:
        add_squares(<double*>left.data, matrix_of(left), parts, <double*>weights.data, sums)
    else:
        add_squares(<float*>left.data, matrix_of(left), parts, <double*>weights.data, sums)
    for k in range(count):  # by insertion, since they are nearly sorted
        value, place = sqrt(sums[k] if parts == 1 else sums[2 * k] + sums[2 * k + 1]), k
        while place and falling[place - 1] < value:
            falling[place], order[place] = falling[place - 1], order[place - 1]
            place -= 1
        falling[place], order[place] = value, k
    left, right = reordered(left, order, False), reordered(right, order, True)
    return tuple.__new__(Kept, (values, left, right, discarded))


def random_rows(cnp.npy_intp count, cnp.ndarray theta, tuple seed):
    cdef cnp.npy_intp[2] shape = [count, theta.shape[1]]
    cdef Py_ssize_t size = count * theta.shape[1], bits = 16, start
    while size >> (bits - 1):
        bits += 1
    cdef cnp.ndarray stock = factorisation.stock_of_noise(bits), rows
    with cython.cdivision(False):  # so that the remainder is not negative
        start = hash(seed) % (stock.shape[0] - size)
    rows = cnp.PyArray_SimpleNewFromData(2, shape, cnp.NPY_FLOAT, <float*>stock.data + start)
    cnp.set_array_base(rows, stock)
    return rows


def largest(list values, list copies, double least, Py_ssize_t room):
    cdef Py_ssize_t sectors = len(values), k, best
    values = [vector_of(each, len(each)) for each in values]
    cdef cnp.ndarray counts = cnp.PyArray_ZEROS(1, <cnp.npy_intp*>&sectors, cnp.NPY_INT64, 0), own
    cdef int64_t* taken = integers(counts)
    cdef double size
    while True:
        best, size = -1, least
        for k in range(sectors):
            own = <cnp.ndarray>values[k]
            if taken[k] < own.shape[0] and (<double*>own.data)[taken[k]] > size:
                best, size = k, (<double*>own.data)[taken[k]]
        if best < 0 or (room := room - <Py_ssize_t>copies[best]) < 0:
            return counts.tolist()
        taken[best] += 1


def square_roots(cnp.ndarray grams, negligible, work):
    cdef int kind = kind_of(grams), parts = 1 + kind // 2, n = grams.shape[1], rank, failure, part, i, j
    if grams.ndim != 3 or grams.shape[2] != n:
        raise ValueError("Gram matrices must be square")
    grams = cnp.PyArray_GETCONTIGUOUS(grams)
    cdef cnp.ndarray least = vector_of(negligible, n), factor = empty(n, n, kind | DOUBLE), root
    cdef cnp.ndarray scratch = empty(4, n, DOUBLE)
    cdef double* sizes = <double*>scratch.data
    cdef double* entries = <double*>factor.data
    cdef int* pivots = <int*>(sizes + n)
    cdef double largest = 0, tolerance = 1, rounding = 1e-15 if kind & DOUBLE else 1e-8
    cdef Py_ssize_t state
    for i in range(n):
        sizes[i] = 0
        for state in range(grams.shape[0]):
            sizes[i] += part_of(grams.data, kind, (state * n * n + i * (n + 1)) * parts)
        if not isfinite(sizes[i]):
            raise FloatingPointError("a tensor is not finite")
        largest = max(largest, sizes[i])
    if largest <= 0:
        return [empty(0, n, kind) for state in range(grams.shape[0])]
    for i in range(n):
        sizes[i] = sqrt(max(rounding * max(sizes[i], 1e-14 * largest), (<double*>least.data)[i]))
    roots = []
    for state in range(grams.shape[0]):
        with nogil:
            for i in range(n):
                for j in range(i, n):
                    for part in range(parts):
                        entries[(j * n + i) * parts + part] = (
                            part_of(grams.data, kind, ((state * n + i) * n + j) * parts + part) / (sizes[i] * sizes[j])
                        )
            PSTRF[kind | DOUBLE](b"U", &n, entries, &n, pivots, &rank, &tolerance, sizes + 2 * n, &failure)
        count_factorisation(work, n)
        root = empty(rank, n, kind)
        for i in range(rank):
            for j in range(n):
                for part in range(parts):
                    set_part(
                        root.data, kind, (i * n + pivots[j] - 1) * parts + part,
                        entries[(j * n + i) * parts + part] * sizes[pivots[j] - 1] if j >= i else 0,
                    )
        roots.append(root)
    return roots


def project_out(cnp.ndarray matrix, cnp.ndarray indices, vectors, duals, Py_ssize_t count, bint of_rows):
    cdef int kind = kind_of(matrix), parts = 1 + kind // 2, part
    if converted(matrix, kind) is not matrix:
        raise ValueError("the rows of the matrix must be contiguous")
    cdef cnp.ndarray columns = converted(vectors, kind), rows = converted(duals, kind)
    cdef Py_ssize_t k, j, place, size = indices.shape[0], length = matrix.shape[of_rows], stride = matrix_of(matrix).stride
    if cnp.PyArray_TYPE(indices) != cnp.NPY_INT64 or not cnp.PyArray_IS_C_CONTIGUOUS(indices) or rows.shape[0] > count:
        raise ValueError("the indices must be contiguous integers, and there must be room for each vector")
    #: From one index to the next, and along a row or a column, in real numbers.
    cdef Py_ssize_t across = parts * (stride if of_rows else 1), along = parts * (1 if of_rows else stride)
    cdef cnp.ndarray chosen = empty(size, length, kind), found = empty(count, length, kind)
    cdef Matrix held = Matrix(found.data, rows.shape[0], length, max(length, 1))
    cdef int64_t* index = integers(indices)
    for k in range(size):
        if not 0 <= index[k] < matrix.shape[not of_rows]:
            raise IndexError("an index lies outside the matrix")
        for j in range(length):
            for part in range(parts):
                set_part(chosen.data, kind, (k * length + j) * parts + part, part_of(matrix.data, kind, index[k] * across + j * along + part))
    memset(found.data, 0, count * length * BYTES[kind])
    gemm(kind, matrix_of(rows), b"N", matrix_of(chosen), b"N", held, True)
    gemm(kind, matrix_of(columns), b"N", held, b"N", matrix_of(chosen), False)
    for k in range(size):
        for j in range(length):
            for part in range(parts):
                place = index[k] * across + j * along + part
                set_part(matrix.data, kind, place, part_of(matrix.data, kind, place) - part_of(chosen.data, kind, (k * length + j) * parts + part))
    return found if of_rows else cnp.PyArray_Transpose(found, NULL)


# The sum of a series


cdef double squared_norm(cnp.ndarray matrix) except? -1:
    cdef int kind = kind_of(matrix), parts = 1 + kind // 2
    cdef Matrix place = matrix_of(matrix)
    cdef int length = place.columns * parts, step = 1
    cdef char* start
    cdef double total = 0
    cdef Py_ssize_t row
    for row in range(place.rows):
        start = place.data + row * place.stride * BYTES[kind]
        total += DOT[kind & DOUBLE](&length, start, &step, start, &step)
    return total


def orthonormalise_last(cnp.ndarray vectors, cnp.ndarray overlaps):
    cdef int kind = kind_of(vectors), parts = 1 + kind // 2
    if converted(vectors, kind) is not vectors or not vectors.shape[0] or kind_of(overlaps) != kind | DOUBLE:
        raise ValueError("the rows must be contiguous, and the overlaps in double precision")
    if overlaps.ndim != 1 or overlaps.shape[0] < vectors.shape[0] or not cnp.PyArray_IS_C_CONTIGUOUS(overlaps):
        raise ValueError("there must be room for one overlap with each row")
    cdef Matrix known = matrix_of(vectors), new = known
    known.rows -= 1
    new.data, new.rows = new.data + <Py_ssize_t>known.rows * new.stride * BYTES[kind], 1
    cdef cnp.ndarray found = empty(1, known.rows, kind)
    cdef double* sums = <double*>overlaps.data
    cdef Py_ssize_t k
    memset(sums, 0, vectors.shape[0] * BYTES[kind | DOUBLE])
    for _ in range(2):
        gemv(kind, known, b"C", new.data, found.data, False)
        for k in range(known.rows * parts):
            sums[k] += part_of(found.data, kind, k)
            set_part(found.data, kind, k, -part_of(found.data, kind, k))
        gemv(kind, known, b"N", found.data, new.data, True)
    cdef double rest = sqrt(squared_norm(vectors[known.rows :])), factor = 1 / rest if rest else 1
    for k in range(new.columns * parts):
        set_part(new.data, kind, k, factor * part_of(new.data, kind, k))
    sums[known.rows * parts] = rest
    return rest


def squarings(cnp.ndarray first, cnp.ndarray second, double least, Py_ssize_t most, work):
    first, second, pairs = converted(first, kind_of(first)), converted(second, kind_of(second)), []
    while len(pairs) < most and sqrt(squared_norm(first) * squared_norm(second)) > least:
        pairs.append((first, second))
        first, second = product(first, first, "NN", work), product(second, second, "NN", work)
    return pairs


def add_images(cnp.ndarray matrix, pairs, bint transposed, work):
    cdef int kind = kind_of(matrix)
    if converted(matrix, kind) is not matrix:
        raise ValueError("the rows of the matrix must be contiguous")
    cdef Matrix whole = matrix_of(matrix)
    cdef cnp.ndarray half = empty(whole.rows, whole.columns, kind), bra, ket
    cdef int64_t flops = 0
    for bra, ket in pairs:
        bra, ket = converted(bra.conj() if transposed and kind >= COMPLEX_SINGLE else bra, kind), converted(ket, kind)
        flops += gemm(kind, whole, b"N", matrix_of(ket), b"T" if transposed else b"N", matrix_of(half), False)
        flops += gemm(kind, matrix_of(bra), b"N" if transposed else b"C", matrix_of(half), b"N", whole, True)
    work.flops += flops


# The tables of a layout


cdef enum:  # as in layout.py
    REAL, PLUS, MINUS, COMPLEX, CONJUGATE


cdef struct Side:  # the tables of a Fusion and of its Pairing
    int64_t* table
    int64_t* outer
    int64_t* inner
    int64_t* bounds
    int64_t* starts
    int64_t inner_charges


cdef struct Sector:
    int64_t offset  # −1 if the tensor has no such sector
    int64_t charge
    int64_t height
    int64_t width
    int64_t parts
    int64_t of_columns  # its number among the sectors of the columns


cdef struct Tables:  # those of a Layout
    Side rows
    Side columns
    int64_t* dimensions[4]
    int64_t charges[4]  # how many each leg has
    Sector* sectors  # by their number among the sectors of the rows
    int64_t count


cdef struct Link:  # from one charge of a leg of the target to the source
    int64_t place
    int64_t first_old
    int64_t first_new
    int64_t count


cdef struct Block:  # a complex block, as the sum of up to four real ones with factors
    int count
    int64_t offsets[4]
    double factors[4][2]
    int64_t strides[4]
    bint is_complex  # whether it lies in a complex sector
    bint is_plain  # whether it does, and is not the conjugate of what is stored


cdef inline int64_t* integers(array) noexcept:
    return <int64_t*>(<cnp.ndarray>array).data


cdef Side side_of(fusion):
    pairing = fusion.pairing
    return Side(
        integers(pairing.table), integers(pairing.outer), integers(pairing.inner), integers(pairing.bounds),
        integers(fusion.starts), len(fusion.inner.charges),
    )


cdef class Compiled:
    """The tables of a layout. They point into its arrays, and are kept by the layout itself."""

    cdef Tables tables
    cdef str names
    cdef tuple legs
    cdef Py_ssize_t size

    def __cinit__(self, layout):
        cdef dict of_rows = layout.rows.sectors, of_columns = layout.columns.sectors
        cdef Tables* tables = &self.tables
        cdef tuple sector
        cdef Py_ssize_t k
        self.names, self.legs, self.size = layout.names, layout.slots, layout.size
        tables.rows, tables.columns, tables.count = side_of(layout.rows), side_of(layout.columns), len(of_rows)
        for k in range(4):
            tables.dimensions[k] = integers(self.legs[k].dimensions)
            tables.charges[k] = len(self.legs[k].charges)
        tables.sectors = <Sector*>malloc((tables.count + 1) * sizeof(Sector))
        if not tables.sectors:
            raise MemoryError
        for k in range(tables.count):
            tables.sectors[k].offset = -1
        for q, sector in (<dict>layout.sectors).items():
            k = (<tuple>of_rows[q])[0]
            tables.sectors[k] = Sector(sector[0], q, sector[1], sector[2], sector[3], (<tuple>of_columns[q])[0])

    def __dealloc__(self):
        free(self.tables.sectors)


cdef Compiled compiled(layout):
    if (found := layout.compiled) is None:
        found = layout.compiled = Compiled(layout)
    return found


# Packed tensors


cdef Py_ssize_t stack_of(cnp.ndarray data, Compiled layout) except -1:
    """The number of tensors in a buffer, which is checked against its layout."""
    if not (data.ndim in (1, 2) and cnp.PyArray_IS_C_CONTIGUOUS(data) and kind_of(data) <= DOUBLE):
        raise ValueError("a buffer must be a contiguous array of real numbers")
    if data.shape[data.ndim - 1] != layout.size:
        raise ValueError("the buffer does not fit its layout")
    return data.shape[0] if data.ndim == 2 else 1


cdef new_tensor(layout, cnp.ndarray like, int kind, bint is_zero):
    """It is a stack if the buffer ``like`` is one."""
    cdef cnp.npy_intp[2] shape = [like.shape[0], 0]
    shape[like.ndim == 2] = compiled(layout).size
    tensor = Packed.__new__(Packed)
    tensor.layout = layout
    if is_zero:
        tensor.data = cnp.PyArray_ZEROS(1 + (like.ndim == 2), shape, TYPES[kind], 0)
    else:
        tensor.data = cnp.PyArray_EMPTY(1 + (like.ndim == 2), shape, TYPES[kind], 0)
    return tensor


cdef Sector* sector_with(Compiled layout, int64_t charge) noexcept:
    """NULL if there is none."""
    cdef Sector* sectors = layout.tables.sectors
    cdef Py_ssize_t k
    for k in range(layout.tables.count):
        if sectors[k].offset >= 0 and sectors[k].charge == charge:
            return sectors + k
    return NULL


cdef Matrix matrix_at(cnp.ndarray data, Sector* sector, Py_ssize_t member) noexcept:
    cdef char* start = data.data + (member * data.strides[0] if data.ndim == 2 else 0)
    return Matrix(start + sector.offset * cnp.PyArray_ITEMSIZE(data), sector.height, sector.width, sector.width)


cdef cnp.ndarray view_of(cnp.ndarray data, Sector* sector):
    cdef cnp.npy_intp[2] shape = [sector.height, sector.width]
    cdef cnp.ndarray view = cnp.PyArray_SimpleNewFromData(
        2, shape, TYPES[kind_of(data) + 2 * (sector.parts - 1)], matrix_at(data, sector, 0).data
    )
    cnp.set_array_base(view, data)
    return view


cdef Compiled of_one(tensor):
    """The tables of a tensor that must be no stack."""
    cdef Compiled layout = compiled(tensor.layout)
    cdef cnp.ndarray data = tensor.data
    if stack_of(data, layout) != 1 or data.ndim != 1:
        raise ValueError("the tensor must be no stack")
    return layout


def matrices(tensor):
    cdef Compiled layout = of_one(tensor)
    cdef cnp.ndarray data = tensor.data
    cdef Sector* sectors = layout.tables.sectors
    cdef Py_ssize_t k
    return {sectors[k].charge: view_of(data, sectors + k) for k in range(layout.tables.count) if sectors[k].offset >= 0}


def row_weights(tensor, dict before):
    cdef Compiled layout = compiled(tensor.layout)
    cdef Side rows = layout.tables.rows
    cdef tuple charges = layout.legs[0].charges
    cdef cnp.ndarray weights, values
    cdef double* weight
    cdef Py_ssize_t k, piece, state, repeat
    cdef dict found = {}
    for k in range(layout.tables.count):
        if layout.tables.sectors[k].offset < 0:
            continue
        weights = found[layout.tables.sectors[k].charge] = empty_vector(layout.tables.sectors[k].height)
        weight = <double*>weights.data
        for piece in range(rows.bounds[k], rows.bounds[k + 1]):
            values = vector_of(before[charges[rows.outer[piece]]], layout.tables.dimensions[0][rows.outer[piece]])
            for state in range(values.shape[0]):
                for repeat in range(layout.tables.dimensions[1][rows.inner[piece]]):
                    weight[0] = (<double*>values.data)[state]
                    weight += 1
    return found


def scale_rows(tensor, factors):
    cdef Compiled layout = of_one(tensor)
    cdef cnp.ndarray data = tensor.data, vector = vector_of(factors, layout.legs[1].dimension)
    cdef Side rows = layout.tables.rows
    cdef int64_t* sizes = layout.tables.dimensions[1]
    cdef Py_ssize_t k, piece, row, first, charge
    cdef Matrix place
    for k in range(layout.tables.count):
        if layout.tables.sectors[k].offset < 0:
            continue
        place = matrix_at(data, layout.tables.sectors + k, 0)
        place.rows = 1
        for piece in range(rows.bounds[k], rows.bounds[k + 1]):
            first = 0
            for charge in range(rows.inner[piece]):
                first += sizes[charge]
            for row in range(rows.starts[piece + 1] - rows.starts[piece]):
                scale_in_place(place, kind_of(data), layout.tables.sectors[k].parts, <double*>vector.data + first + row % sizes[rows.inner[piece]])
                place.data += place.columns * layout.tables.sectors[k].parts * cnp.PyArray_ITEMSIZE(data)


cdef void scale_in_place(Matrix rows, int precision, int parts, double* factors) noexcept:
    if precision == DOUBLE:
        scale(<double*>rows.data, <double*>rows.data, rows, parts, factors, True, 1)
    else:
        scale(<float*>rows.data, <float*>rows.data, rows, parts, factors, True, 1)


def kept_values(parts):
    cdef dict found = {}
    cdef cnp.ndarray values, before, both
    for each in parts:
        for q, kept in (<dict>each).items():
            values = vector_of(kept[0], len(kept[0]))
            if values.shape[0] and (before := found.get(q)) is not None:
                both = found[q] = empty_vector(before.shape[0] + values.shape[0])
                memcpy(both.data, before.data, before.shape[0] * sizeof(double))
                memcpy(<double*>both.data + before.shape[0], values.data, values.shape[0] * sizeof(double))
            elif values.shape[0]:
                found[q] = values
    return found


def assemble(left_layout, right_layout, parts, like):
    cdef int precision = kind_of(like.data), kind
    left, right = new_tensor(left_layout, like.data, precision, False), new_tensor(right_layout, like.data, precision, False)
    cdef Compiled of_left = of_one(left), of_right = of_one(right)
    cdef Sector* columns
    cdef Sector* rows
    cdef Py_ssize_t first, k
    for k in range(of_left.tables.count):
        columns = of_left.tables.sectors + k
        if columns.offset < 0:
            continue
        q, first, kind = columns.charge, 0, precision + 2 * (columns.parts - 1)
        rows = sector_with(of_right, columns.charge)
        for each in parts if rows else ():
            if (kept := each.get(q)) is not None:
                copy_into(matrix_at(left.data, columns, 0), kept[1], kind, 0, first)
                copy_into(matrix_at(right.data, rows, 0), kept[2], kind, first, 0)
                first += len(kept[0])
        if first != columns.width:
            raise ValueError("the parts do not fill the tensors")
    return left, right


def dot(cnp.ndarray first, cnp.ndarray second):
    cdef int kind = kind_of(first)
    first, second = cnp.PyArray_GETCONTIGUOUS(first), cnp.PyArray_GETCONTIGUOUS(second)
    if kind > DOUBLE or kind_of(second) != kind or cnp.PyArray_SIZE(first) != cnp.PyArray_SIZE(second):
        raise ValueError("the arrays must be real, and of one size and precision")
    cdef int length = cnp.PyArray_SIZE(first), one = 1
    cdef double total
    with nogil:
        total = DOT[kind](&length, first.data, &one, second.data, &one)
    return total


def row_squares(tensor, dict weights):
    cdef Compiled layout = of_one(tensor)
    cdef cnp.ndarray data = tensor.data, vector
    cdef int kind = kind_of(data)
    cdef double total = 0, entry
    cdef Py_ssize_t row, k, length
    cdef Sector* sector
    for q, values in weights.items():
        sector = sector_with(layout, q)
        if sector:
            vector, length = vector_of(values, len(values)), sector.width * sector.parts
            for row in range(min(vector.shape[0], sector.height)):
                for k in range(length):
                    entry = (<double*>vector.data)[row] * part_of(data.data, kind, sector.offset + row * length + k)
                    total += sector.parts * entry * entry
    return total


def multiply(left, right, new, str form, work, result=None):
    cdef cnp.ndarray first = left.data, second = right.data, out
    cdef Compiled of_left = compiled(left.layout), of_right = compiled(right.layout), of_result = compiled(new)
    cdef int precision = kind_of(second), kind
    cdef bint add = result is not None
    if not add:
        result = new_tensor(new, first if first.ndim == 2 else second, precision, False)
    out = result.data
    if kind_of(first) != precision or kind_of(out) != precision:
        raise TypeError("the tensors must have one precision")
    cdef Py_ssize_t[3] stacks = [stack_of(first, of_left), stack_of(second, of_right), stack_of(out, of_result)]
    cdef Py_ssize_t k, member, members = stacks[0] if first.ndim == 2 else stacks[1] if second.ndim == 2 else stacks[2]
    if (second.ndim == 2 and stacks[1] != members) or (out.ndim == 2 and stacks[2] != members):
        raise ValueError("the stacks must have one length")
    cdef char left_form = <Py_UCS4>form[0], right_form = <Py_UCS4>form[1]
    cdef int64_t flops = 0
    cdef Matrix target
    cdef Sector* sector
    cdef Sector* one
    cdef Sector* other
    for k in range(of_result.tables.count):
        sector = of_result.tables.sectors + k
        if sector.offset < 0:
            continue
        kind = precision + 2 * (sector.parts - 1)
        one, other = sector_with(of_left, sector.charge), sector_with(of_right, sector.charge)
        for member in range(members):
            target = matrix_at(out, sector, member)
            if one and other:
                flops += gemm(kind, matrix_at(first, one, member), left_form, matrix_at(second, other, member), right_form, target, add)
            elif not add:
                memset(target.data, 0, <size_t>target.rows * target.columns * BYTES[kind])
    work.flops += flops
    return result


# Copying between layouts


cdef int read_links(old, new, dict taken, dict placed, Link* links) except -1:
    """Of one leg."""
    cdef tuple charges = old.charges
    cdef dict sizes = old.sizes
    cdef Py_ssize_t k, place, start, stop, step, length, first
    cdef int64_t* old_sizes = integers(old.dimensions)
    cdef int64_t* new_sizes = integers(new.dimensions)
    for k, q in enumerate(<tuple>new.charges):
        links[k].count = 0
        if old is new:
            place = k
        elif q in sizes:
            place = charges.index(q)
        else:
            continue
        start, stop, first = 0, old_sizes[place], 0 if placed is None else placed.get(q, 0)
        if taken is not None:
            if (states := taken.get(q)) is None:
                continue
            PySlice_GetIndicesEx(<slice?>states, old_sizes[place], &start, &stop, &step, &length)
        if first < 0:
            raise ValueError("a place must not be negative")
        links[k] = Link(place, start, first, max(min(stop - start, new_sizes[k] - first), 0))
    return 0


cdef bint find_block(Tables* tables, int64_t* position, int64_t* firsts, Block* block) noexcept nogil:
    """From these states of each leg on. Returns whether the tensor has the block."""
    cdef int64_t* row = tables.rows.table + 4 * (position[0] * tables.rows.inner_charges + position[1])
    cdef int64_t* column = tables.columns.table + 4 * (position[2] * tables.columns.inner_charges + position[3])
    cdef Sector sector = tables.sectors[row[0]]
    cdef int64_t corner = sector.offset, i, j
    cdef int of_row = row[1] == PLUS or row[1] == MINUS, of_column = column[1] == PLUS or column[1] == MINUS
    cdef double factor
    if corner < 0:
        return False
    block.strides[3] = sector.parts
    block.strides[2] = sector.parts * tables.dimensions[3][position[3]]
    block.strides[1] = sector.parts * sector.width
    block.strides[0] = block.strides[1] * tables.dimensions[1][position[1]]
    for i in range(4):
        corner += firsts[i] * block.strides[i]
    corner -= tables.rows.starts[tables.rows.bounds[row[0]]] * block.strides[1]
    corner -= tables.columns.starts[tables.columns.bounds[column[0]]] * sector.parts
    block.count, block.is_complex, block.is_plain = 0, sector.parts == 2, row[1] == COMPLEX
    for i in range(1 + of_row):
        for j in range(1 + of_column):  # the second piece of each is multiplied by ±i
            factor = (M_SQRT1_2 if of_row else 1) * (M_SQRT1_2 if of_column else 1)
            factor *= (-1 if i and row[1] == MINUS else 1) * (-1 if j and column[1] == MINUS else 1)
            block.factors[block.count][(i + j) % 2] = -factor if i and j else factor
            block.factors[block.count][1 - (i + j) % 2] = 0
            block.offsets[block.count] = (
                corner + tables.rows.starts[row[2 + i]] * block.strides[1] + tables.columns.starts[column[2 + j]] * sector.parts
            )
            block.count += 1
    if sector.parts == 2:
        block.count, block.offsets[1] = 2, block.offsets[0] + 1
        block.factors[1][0], block.factors[1][1] = 0, -1 if row[1] == CONJUGATE else 1
    return True


cdef inline void copy_row(char* target, char* source, size_t length) noexcept nogil:
    """Most rows are so short that a call of ``memcpy`` takes longer than the copying. It is inlined for a fixed size."""
    cdef size_t done = 0
    if 16 <= length <= 256:
        while done + 16 < length:
            memcpy(target + done, source + done, 16)
            done += 16
        memcpy(target + length - 16, source + length - 16, 16)
    else:
        memcpy(target, source, length)


cdef void add_strided(real* old, int64_t* old_strides, other_real* new, int64_t* new_strides, int64_t* shape, double factor, bint overwrite) noexcept nogil:
    cdef int64_t i, j, k, n, length = shape[3], old_step = old_strides[3], new_step = new_strides[3]
    cdef int64_t rows = shape[2], old_row = old_strides[2], new_row = new_strides[2]
    cdef bint is_contiguous = old_step == new_step == 1
    cdef other_real times = <other_real>factor
    cdef real* source
    cdef other_real* target
    for i in range(shape[0]):
        for j in range(shape[1]):
            source = old + i * old_strides[0] + j * old_strides[1]
            target = new + i * new_strides[0] + j * new_strides[1]
            if overwrite and is_contiguous and real is other_real and factor == 1:
                for k in range(rows):
                    copy_row(<char*>(target + k * new_row), <char*>(source + k * old_row), length * sizeof(real))
            elif overwrite:
                for k in range(rows):
                    for n in range(length):
                        target[k * new_row + n * new_step] = times * <other_real>source[k * old_row + n * old_step]
            elif is_contiguous:
                for k in range(rows):
                    for n in range(length):
                        target[k * new_row + n] += times * <other_real>source[k * old_row + n]
            else:
                for k in range(rows):
                    for n in range(length):
                        target[k * new_row + n * new_step] += times * <other_real>source[k * old_row + n * old_step]


cdef inline void add_pairs(real* old, int64_t old_gap, int64_t old_step, other_real* new, int64_t new_gap, int64_t new_step, int64_t count, other_real* factors, bint overwrite) noexcept nogil:
    """One row of complex numbers. The imaginary part of each lies a gap after its real part."""
    cdef int64_t n
    cdef other_real x, y, of_real = factors[0], of_imaginary = factors[1]
    if overwrite:
        for n in range(count):
            x, y = <other_real>old[n * old_step], <other_real>old[n * old_step + old_gap]
            new[n * new_step], new[n * new_step + new_gap] = of_real * x, of_imaginary * y
    else:
        for n in range(count):
            x, y = <other_real>old[n * old_step], <other_real>old[n * old_step + old_gap]
            new[n * new_step] += of_real * x
            new[n * new_step + new_gap] += of_imaginary * y


cdef void pair_strided(real* old, int64_t* old_strides, other_real* new, int64_t* new_strides, int64_t* shape, Block* source, Block* target, double factor, bint conjugate, bint overwrite) noexcept nogil:
    """In one pass, between two blocks that are each stored as a real and an imaginary part."""
    cdef other_real[2] factors = [
        factor * source.factors[0][0] * target.factors[0][0],
        factor * source.factors[1][1] * target.factors[1][1] * (-1 if conjugate else 1),
    ]
    cdef int64_t old_gap = source.offsets[1] - source.offsets[0], new_gap = target.offsets[1] - target.offsets[0]
    cdef int64_t i, j, k, old_step = old_strides[3], new_step = new_strides[3], count = shape[3]
    cdef bint from_complex = old_gap == 1 and old_step == 2, to_complex = new_gap == 1 and new_step == 2
    cdef real* s
    cdef other_real* t
    for i in range(shape[0]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                s = old + source.offsets[0] + i * old_strides[0] + j * old_strides[1] + k * old_strides[2]
                t = new + target.offsets[0] + i * new_strides[0] + j * new_strides[1] + k * new_strides[2]
                # The usual steps are written as numbers, so that the compiler can use vector instructions.
                if from_complex and to_complex:
                    add_pairs(s, 1, 2, t, 1, 2, count, factors, overwrite)
                elif from_complex and new_step == 1:
                    add_pairs(s, 1, 2, t, new_gap, 1, count, factors, overwrite)
                elif to_complex and old_step == 1:
                    add_pairs(s, old_gap, 1, t, 1, 2, count, factors, overwrite)
                else:
                    add_pairs(s, old_gap, old_step, t, new_gap, new_step, count, factors, overwrite)


cdef void mix_strided(real* old, int64_t* old_strides, other_real* new, int64_t* new_strides, int64_t* shape, Block* source, Block* target, double factor, bint conjugate, bint overwrite) noexcept nogil:
    """In one pass, between a complex block and one that is stored as four real ones.

    Of those four, the first and the last hold the real part, and the middle two the imaginary part.
    """
    cdef bint to_four = target.count == 4
    cdef Block* four = target if to_four else source
    cdef double turned = factor * (source if to_four else target).factors[1][1] * (-1 if conjugate else 1)
    cdef other_real f0 = factor * four.factors[0][0], f3 = factor * four.factors[3][0]
    cdef other_real f1 = turned * four.factors[1][1], f2 = turned * four.factors[2][1], x, y
    cdef int64_t o1 = four.offsets[1] - four.offsets[0], o2 = four.offsets[2] - four.offsets[0], o3 = four.offsets[3] - four.offsets[0]
    cdef int64_t i, j, k, n, old_step = old_strides[3], new_step = new_strides[3]
    cdef real* s
    cdef other_real* t
    for i in range(shape[0]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                s = old + source.offsets[0] + i * old_strides[0] + j * old_strides[1] + k * old_strides[2]
                t = new + target.offsets[0] + i * new_strides[0] + j * new_strides[1] + k * new_strides[2]
                for n in range(shape[3]):
                    if not to_four:
                        x, y = f0 * s[0] + f3 * s[o3], f1 * s[o1] + f2 * s[o2]
                        t[0], t[1] = (x, y) if overwrite else (t[0] + x, t[1] + y)
                    elif overwrite:
                        x, y = s[0], s[1]
                        t[0], t[o1], t[o2], t[o3] = f0 * x, f1 * y, f2 * y, f3 * x
                    else:
                        x, y = s[0], s[1]
                        t[0], t[o1], t[o2], t[o3] = t[0] + f0 * x, t[o1] + f1 * y, t[o2] + f2 * y, t[o3] + f3 * x
                    s += old_step
                    t += new_step


cdef void add_block(real* old, Block* source, other_real* new, Block* target, int64_t* shape, int* axes, double factor, bint conjugate, bint overwrite) noexcept nogil:
    cdef bint is_first
    cdef int64_t[4] old_strides, new_strides, lengths
    cdef int i, j, k = 3
    cdef double overlap
    for i in range(4):
        old_strides[i], new_strides[i], lengths[i] = 0, 0, 1
    for i in range(3, -1, -1):  # long inner loops are faster, so axes are merged, or dropped if of length 1
        if shape[i] == 1:
            continue
        if k < 3 and (
            source.strides[axes[i]] == old_strides[k + 1] * lengths[k + 1]
            and target.strides[i] == new_strides[k + 1] * lengths[k + 1]
        ):
            lengths[k + 1] *= shape[i]
        else:
            old_strides[k], new_strides[k], lengths[k] = source.strides[axes[i]], target.strides[i], shape[i]
            k -= 1
    for i in range(1, -1, -1):  # of the three outer axes, the longest comes last
        if lengths[i] > lengths[2]:
            old_strides[i], new_strides[i], lengths[i], old_strides[2], new_strides[2], lengths[2] = (
                old_strides[2], new_strides[2], lengths[2], old_strides[i], new_strides[i], lengths[i]
            )
    if source.is_plain and target.is_plain and not conjugate and old_strides[3] == new_strides[3] == 2:
        old_strides[3], new_strides[3], lengths[3] = 1, 1, 2 * lengths[3]  # both parts in one pass
        add_strided(old + source.offsets[0], old_strides, new + target.offsets[0], new_strides, lengths, factor, overwrite)
        return
    if source.is_complex and target.count == 4 or target.is_complex and source.count == 4:
        mix_strided(old, old_strides, new, new_strides, lengths, source, target, factor, conjugate, overwrite)
        return
    if source.count == target.count == 2 and (source.is_complex or target.is_complex):
        pair_strided(old, old_strides, new, new_strides, lengths, source, target, factor, conjugate, overwrite)
        return
    for j in range(target.count):
        is_first = overwrite
        for i in range(source.count):
            overlap = source.factors[i][1] * target.factors[j][1] * (-1 if conjugate else 1)
            overlap += source.factors[i][0] * target.factors[j][0]
            if overlap:
                add_strided(old + source.offsets[i], old_strides, new + target.offsets[j], new_strides, lengths, factor * overlap, is_first)
                is_first = False


cdef void add_blocks(real* old, Tables* source, other_real* new, Tables* target, Link** links, int* axes, double factor, bint conjugate, bint overwrite) noexcept nogil:
    cdef int64_t[4] position, old_position, firsts, old_firsts, shape
    cdef int64_t sector, of_columns, row, column, row_kind, column_kind, k
    cdef Block old_block, new_block
    cdef Link link
    for k in range(4):
        old_position[k], old_firsts[k] = 0, 0
    for sector in range(target.count):
        if target.sectors[sector].offset < 0:
            continue
        of_columns = target.sectors[sector].of_columns
        for row in range(target.rows.bounds[sector], target.rows.bounds[sector + 1]):
            position[0], position[1] = target.rows.outer[row], target.rows.inner[row]
            if not (links[0][position[0]].count and links[1][position[1]].count):
                continue
            row_kind = target.rows.table[4 * (position[0] * target.rows.inner_charges + position[1]) + 1]
            for column in range(target.columns.bounds[of_columns], target.columns.bounds[of_columns + 1]):
                position[2], position[3] = target.columns.outer[column], target.columns.inner[column]
                if not (links[2][position[2]].count and links[3][position[3]].count):
                    continue
                column_kind = target.columns.table[4 * (position[2] * target.columns.inner_charges + position[3]) + 1]
                # A block of a real sector and its partner add the same, so one of them is added twice.
                if column_kind == MINUS or (column_kind == REAL and row_kind == MINUS):
                    continue
                for k in range(4):
                    link = links[k][position[k]]
                    old_position[axes[k]], old_firsts[axes[k]] = link.place, link.first_old
                    firsts[k], shape[k] = link.first_new, link.count
                if find_block(source, old_position, old_firsts, &old_block):
                    find_block(target, position, firsts, &new_block)
                    add_block(
                        old, &old_block, new, &new_block, shape, axes,
                        factor * (2 if column_kind == PLUS or row_kind == PLUS else 1), conjugate,
                        overwrite and row_kind != MINUS,  # which shares its places with a block before it
                    )


cdef int CACHE_LINE = 64, CACHE = 500_000  # bytes
cdef volatile char fetched


cdef void fetch_rows(char* data, int itemsize, Tables* tables, Link* links, int64_t count) noexcept nogil:
    """Brings the rows with the linked states of the outer leg into the cache.

    Memory is read several times faster in this order than block by block.
    """
    global fetched
    cdef int64_t sector, piece, k, row, length, start, place
    cdef char total = 0
    for sector in range(tables.count):
        if tables.sectors[sector].offset < 0:
            continue
        length = tables.sectors[sector].width * tables.sectors[sector].parts * itemsize
        for piece in range(tables.rows.bounds[sector], tables.rows.bounds[sector + 1]):
            row = tables.rows.starts[piece] - tables.rows.starts[tables.rows.bounds[sector]]
            for k in range(count):
                if links[k].count and links[k].place == tables.rows.outer[piece]:
                    start = row + links[k].first_old * tables.dimensions[1][tables.rows.inner[piece]]
                    start = tables.sectors[sector].offset * itemsize + start * length
                    for place in range(links[k].count * tables.dimensions[1][tables.rows.inner[piece]] * length // CACHE_LINE):
                        total += data[start + place * CACHE_LINE]
    fetched = total


def copy(source, new, dtype=None, take=None, at=None, bint is_filled=False):
    cdef cnp.ndarray data = source.data
    cdef int kind = kind_of(data) if dtype is None else DOUBLE if (<cnp.dtype>cnp.dtype(dtype)).type_num == cnp.NPY_DOUBLE else SINGLE
    return paste(source, new_tensor(new, data, kind, not is_filled), 1.0, take, at, False, True)


cpdef paste(source, target, double factor=1.0, take=None, at=None, bint conjugate=False, bint overwrite=False):
    cdef cnp.ndarray old = source.data, new = target.data
    cdef Compiled before = compiled(source.layout), after = compiled(target.layout)
    cdef Py_ssize_t members = stack_of(old, before), member, k, j
    cdef int precisions = 2 * kind_of(old) + kind_of(new)
    cdef Tables* old_tables = &before.tables
    cdef Tables* new_tables = &after.tables
    cdef Link* links[4]
    cdef int[4] axes
    cdef char* first
    cdef char* second
    cdef Py_UCS4 name
    cdef bint is_a_slab
    cdef int itemsize = cnp.PyArray_ITEMSIZE(old)
    for k in range(4):
        axes[k] = -1
        for j in range(3, -1, -1):
            axes[k] = j if before.names[j] == after.names[k] else axes[k]
        if axes[k] < 0 or before.names[k] not in after.names:
            raise ValueError("the tensors must have the same legs")
    if members != stack_of(new, after):
        raise ValueError("the stacks must have one length")
    links[0] = <Link*>malloc((new_tables.charges[0] + new_tables.charges[1] + new_tables.charges[2] + new_tables.charges[3] + 1) * sizeof(Link))
    if not links[0]:
        raise MemoryError
    try:
        for k in range(4):
            links[k] = links[k - 1] + new_tables.charges[k - 1] if k else links[0]
            name = after.names[k]
            taken, placed = take.get(name) if take else None, at.get(name) if at else None
            if before.legs[axes[k]] is after.legs[k] and taken is placed is None:
                for j in range(new_tables.charges[k]):
                    links[k][j] = Link(j, 0, 0, new_tables.dimensions[k][j])
            else:
                read_links(before.legs[axes[k]], after.legs[k], taken, placed, links[k])
        is_a_slab = members == 1 and cnp.PyArray_NBYTES(new) <= CACHE < cnp.PyArray_NBYTES(old) // 2
        with nogil:
            for k in range(4):
                if is_a_slab and axes[k] == 0:
                    fetch_rows(old.data, itemsize, old_tables, links[k], new_tables.charges[k])
            for member in range(members):
                first, second = old.data + member * old.strides[0], new.data + member * new.strides[0]
                if precisions == 0:
                    add_blocks(<float*>first, old_tables, <float*>second, new_tables, links, axes, factor, conjugate, overwrite)
                elif precisions == 1:
                    add_blocks(<float*>first, old_tables, <double*>second, new_tables, links, axes, factor, conjugate, overwrite)
                elif precisions == 2:
                    add_blocks(<double*>first, old_tables, <float*>second, new_tables, links, axes, factor, conjugate, overwrite)
                else:
                    add_blocks(<double*>first, old_tables, <double*>second, new_tables, links, axes, factor, conjugate, overwrite)
    finally:
        free(links[0])
    return target
