# The eigenvectors of a small Gram matrix.
#
# LAPACK makes the matrix tridiagonal, and QR iteration then makes it diagonal. LAPACK could do that part too,
# but takes about twice as long for it. Here the matrix is scaled once, so no rotation needs a guard against
# overflow. The rotations are applied by BLAS, and the iteration stops at the precision that is needed.

#: An eigenvalue takes one or two sweeps. After this many, the iteration gives up.
cdef int MOST_SWEEPS = 30


cdef void sweep(double* diagonal, double* beside, int first, int last, double* rows, int length) noexcept nogil:
    """One step of QR iteration with Wilkinson's shift, on a block of a real tridiagonal matrix.

    ``beside[k]`` is the off-diagonal element (k, k + 1). Each Givens rotation is also applied to the ``rows``,
    which so become the eigenvectors.
    """
    cdef double half_gap = (diagonal[last - 1] - diagonal[last]) / (2 * beside[last - 1])
    cdef double shift = diagonal[last] - beside[last - 1] / (half_gap + copysign(sqrt(half_gap * half_gap + 1), half_gap))
    cdef double pivot = diagonal[first] - shift, sine = 1, cosine = 1, moved = 0, bulge, link, square, size, mixed
    cdef int k, step = 1
    for k in range(first, last):
        bulge, link = sine * beside[k], cosine * beside[k]
        square = pivot * pivot + bulge * bulge
        size = sqrt(square)  # dividing by the square below lets the processor do both at once
        cosine, sine = (pivot / square * size, bulge / square * size) if square > DBL_MIN else (1.0, 0.0)
        if k > first:
            beside[k - 1] = size
        diagonal[k] -= moved
        mixed = (diagonal[k + 1] - diagonal[k]) * sine + 2 * cosine * link
        moved, pivot = sine * mixed, cosine * mixed - link
        diagonal[k] += moved
        ROT(&length, rows + k * length, &step, rows + (k + 1) * length, &step, &cosine, &sine)
    diagonal[last] -= moved
    beside[last - 1] = pivot


cdef bint make_diagonal(double* diagonal, double* beside, int n, double* rows, int length, double tolerance) noexcept nogil:
    """Diagonalises a tridiagonal matrix with the trace 1, and returns whether the iteration has converged.

    The eigenvalues are found from the last row up. An off-diagonal element counts as zero once it is below the
    tolerance times the geometric mean of the two diagonal elements next to it.
    """
    cdef int first, last, sweeps
    for last in range(n - 1, 0, -1):
        for sweeps in range(MOST_SWEEPS):
            first = last
            while first and (
                beside[first - 1] ** 2 > tolerance**2 * fabs(diagonal[first - 1] * diagonal[first]) + DBL_EPSILON**3
            ):
                first -= 1
            if first:
                beside[first - 1] = 0
            if first == last:
                break
            sweep(diagonal, beside, first, last, rows, length)
        else:
            return False
    return True


cdef bint find_eigenvectors(cnp.ndarray gram, double* values, double tolerance) except -1:
    """Replaces a Gram matrix by the adjoints of its eigenvectors, as rows, and writes down their eigenvalues.

    Returns whether that has succeeded. The ``tolerance`` is that of ``make_diagonal``.
    """
    cdef int kind = kind_of(gram), parts = 1 + kind // 2, n = gram.shape[0], failure = 0, k
    cdef cnp.ndarray scratch = empty(3, n, kind)
    cdef double* beside = <double*>scratch.data
    cdef double* reflections = beside + n * parts
    cdef double* room = reflections + n * parts
    cdef double trace = 0
    cdef bint has_converged
    with nogil:
        HETRD[kind](b"L", &n, gram.data, &n, values, beside, reflections, room, &n, &failure)
        UNGTR[kind](b"L", &n, gram.data, &n, reflections, room, &n, &failure)
        beside[n - 1] = 0
        for k in range(n):
            trace += values[k]
        for k in range(n if trace else 0):
            values[k], beside[k] = values[k] / trace, beside[k] / trace
        has_converged = make_diagonal(values, beside, n, <double*>gram.data, n * parts, tolerance)
        for k in range(n):
            values[k] *= trace
    return has_converged
