# The inner loops of the sum of a series.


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
