# Packed tensors, sector by sector: their matrices, their weights and their products.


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


def open_values(dict bond, spared):
    cdef cnp.ndarray values, found
    cdef Py_ssize_t count = 0, first
    for values in bond.values():
        count += values.shape[0]
    found, count = empty_vector(count), 0
    for q, each in bond.items():
        values = vector_of(each, len(each))
        first = min(<size_t>spared.get(q, 0), <size_t>values.shape[0])
        memcpy(<double*>found.data + count, <double*>values.data + first, (values.shape[0] - first) * sizeof(double))
        count += values.shape[0] - first
    return found[:count]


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


def multiply(left, right, new, str form, work, added_to=None):
    cdef cnp.ndarray first = left.data, second = right.data, out
    cdef Compiled of_left = compiled(left.layout), of_right = compiled(right.layout), of_result = compiled(new)
    cdef int precision = kind_of(second), kind
    cdef bint add = added_to is not None
    result = added_to if add else new_tensor(new, first if first.ndim == 2 else second, precision, False)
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
