# Dense matrices: their types, their products and their copies.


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


cdef cnp.ndarray lower_times(cnp.ndarray lower, cnp.ndarray right, work):
    """The ``product`` with a lower triangular matrix. It is faster than a full one, but counts as the same work."""
    cdef int kind = kind_of(lower) | kind_of(right)
    if not lower.shape[0] == lower.shape[1] == right.shape[0]:
        raise ValueError("the shapes of the matrices do not match")
    lower = converted(lower, kind)
    cdef cnp.ndarray out = empty(right.shape[0], right.shape[1], kind)
    cdef Matrix triangle = matrix_of(lower), rows = matrix_of(out)
    cdef float[2] single_one = [1, 0]
    cdef double[2] one = [1, 0]
    copy_into(rows, right, kind, 0, 0)
    with nogil:
        TRMM[kind](
            b"R", b"U", b"N", b"N", &rows.columns, &rows.rows, <void*>one if kind & DOUBLE else <void*>single_one,
            triangle.data, &triangle.stride, rows.data, &rows.stride,
        )
    work.flops += flops_of(kind, rows.rows, rows.columns, rows.rows)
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
