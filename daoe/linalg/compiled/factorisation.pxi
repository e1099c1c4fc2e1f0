# The factorisation of one sector. Where LAPACK fails, the version in NumPy has another way.

#: For a Gram matrix with more rows, LAPACK's divide and conquer is faster than QR iteration.
cdef int MOST_FOR_QR = 100
#: Vectors that will be rounded to single precision may keep this overlap, which is a fiftieth of that rounding.
cdef double SINGLE_OVERLAP = 1e-9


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


cdef cnp.ndarray combined(cnp.ndarray mixture, bint is_lower, cnp.ndarray rows, cnp.ndarray gram, double tolerated, work):
    """mixture · rows. ``is_lower`` says that the mixture is lower triangular, which makes the product faster."""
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
        for i in range(k + 1 if is_lower else factors.columns):
            if parts == 1:
                total += fabs(row[i]) * length[i]
            elif row[2 * i] or row[2 * i + 1]:
                total += sqrt(row[2 * i] * row[2 * i] + row[2 * i + 1] * row[2 * i + 1]) * length[i]
        growth = max(growth, total)
        if growth >= tolerated:
            break
    if growth < tolerated:
        mixture = converted(mixture, kind)
    return converted(lower_times(mixture, rows, work) if is_lower else product(mixture, rows, "NN", work), kind)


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
    return factorisation._orthonormal(rows, tolerated, work) if failure else combined(inverse, True, rows, gram, tolerated, work)


cdef cnp.ndarray sort_falling(cnp.ndarray values):
    """Sorts in place, and returns the old place of each value. Insertion is fast, since they are nearly sorted."""
    cdef cnp.ndarray places = cnp.PyArray_EMPTY(1, values.shape, cnp.NPY_INT64, 0)
    cdef double* falling = <double*>values.data
    cdef int64_t* order = <int64_t*>places.data
    cdef Py_ssize_t k, place
    cdef double value
    for k in range(values.shape[0]):
        value, place = falling[k], k
        while place and falling[place - 1] < value:
            falling[place], order[place] = falling[place - 1], order[place - 1]
            place -= 1
        falling[place], order[place] = value, k
    return places


cdef diagonalised(cnp.ndarray image, int precision, span, probes, work):
    """The ``precision`` is the one that the singular vectors will be kept in."""
    if not 0 < image.shape[0] <= MOST_FOR_QR:
        return factorisation._diagonalised(image, work)._replace(span=span, probes=probes)
    cdef cnp.ndarray gram = gram_of(image, work), rotation = cnp.PyArray_NewCopy(gram, cnp.NPY_CORDER)
    cdef cnp.ndarray values = empty_vector(gram.shape[0])
    cdef double* squares = <double*>values.data
    cdef Py_ssize_t k
    if not find_eigenvectors(rotation, squares, DBL_EPSILON if precision & DOUBLE else SINGLE_OVERLAP):
        return factorisation._diagonalised(image, work)._replace(span=span, probes=probes)
    for k in range(values.shape[0]):
        squares[k] = sqrt(max(squares[k], 0))
    rotation = reordered(rotation, sort_falling(values), True)
    return tuple.__new__(Factors, (values, rotation, image, gram, span, probes))


def by_gram(sector, work):
    return diagonalised(scaled(sector[0], kind_of(sector[0]) | DOUBLE, sector[1], True), DOUBLE, None, None, work)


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
    return diagonalised(image, kind, span, probes, work)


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
        right = converted(combined(mixture, False, image, gram, 0 if sums_matter else EXACT_GROWTH, work), kind)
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


cdef cnp.ndarray reordered(cnp.ndarray matrix, cnp.ndarray places, bint of_rows):
    cdef int64_t* order = <int64_t*>places.data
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
    cdef Py_ssize_t k, count = left.shape[1]
    cdef double discarded = lost(weights, left, right, both[count:], products[:, count:], False)
    cdef cnp.ndarray values = empty_vector(count), scratch = empty_vector(parts * count)
    cdef double* sums = <double*>scratch.data
    memset(sums, 0, parts * count * sizeof(double))
    if kind & DOUBLE:
        add_squares(<double*>left.data, matrix_of(left), parts, <double*>weights.data, sums)
    else:
        add_squares(<float*>left.data, matrix_of(left), parts, <double*>weights.data, sums)
    for k in range(count):
        (<double*>values.data)[k] = sqrt(sums[k] if parts == 1 else sums[2 * k] + sums[2 * k + 1])
    order = sort_falling(values)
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


cdef void exchange(real* matrix, int64_t* indices, Py_ssize_t across, Py_ssize_t along, Matrix chosen, int parts, bint subtract) noexcept:
    """The steps from one index to the next, and along a row or a column, are in real numbers."""
    cdef real* own = <real*>chosen.data
    cdef real* line
    cdef Py_ssize_t k, j, part
    for k in range(chosen.rows):
        for part in range(parts):
            line = matrix + indices[k] * across + part
            if subtract:
                for j in range(chosen.columns):
                    line[j * along] -= own[j * parts + part]
            else:
                for j in range(chosen.columns):
                    own[j * parts + part] = line[j * along]
        own += chosen.columns * parts


cdef int exchange_lines(cnp.ndarray matrix, cnp.ndarray indices, cnp.ndarray chosen, bint of_rows, bint subtract) except -1:
    """Copies some rows or columns of the matrix into the rows of ``chosen``, or else subtracts those from them."""
    cdef int kind = kind_of(matrix), parts = 1 + kind // 2
    cdef Py_ssize_t row = parts * matrix_of(matrix).stride, across = row if of_rows else parts, along = parts if of_rows else row
    if kind & DOUBLE:
        exchange(<double*>matrix.data, integers(indices), across, along, matrix_of(chosen), parts, subtract)
    else:
        exchange(<float*>matrix.data, integers(indices), across, along, matrix_of(chosen), parts, subtract)
    return 0


def project_out(cnp.ndarray matrix, cnp.ndarray indices, vectors, duals, Py_ssize_t count, bint of_rows):
    cdef int kind = kind_of(matrix)
    if converted(matrix, kind) is not matrix:
        raise ValueError("the rows of the matrix must be contiguous")
    cdef cnp.ndarray columns = converted(vectors, kind), rows = converted(duals, kind)
    cdef Py_ssize_t k, size = indices.shape[0], length = matrix.shape[of_rows]
    if cnp.PyArray_TYPE(indices) != cnp.NPY_INT64 or not cnp.PyArray_IS_C_CONTIGUOUS(indices) or rows.shape[0] > count:
        raise ValueError("the indices must be contiguous integers, and there must be room for each vector")
    for k in range(size):
        if not 0 <= integers(indices)[k] < matrix.shape[not of_rows]:
            raise IndexError("an index lies outside the matrix")
    cdef cnp.ndarray chosen = empty(size, length, kind), found = empty(count, length, kind)
    cdef Matrix held = Matrix(found.data, rows.shape[0], length, max(length, 1))
    exchange_lines(matrix, indices, chosen, of_rows, False)
    memset(found.data, 0, count * length * BYTES[kind])
    gemm(kind, matrix_of(rows), b"N", matrix_of(chosen), b"N", held, True)
    gemm(kind, matrix_of(columns), b"N", held, b"N", matrix_of(chosen), False)
    exchange_lines(matrix, indices, chosen, of_rows, True)
    return found if of_rows else cnp.PyArray_Transpose(found, NULL)
