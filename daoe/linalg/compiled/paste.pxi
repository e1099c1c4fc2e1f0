# Copying from one layout to another, block by block.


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


cdef int CACHE_LINE = 64, CACHE = 1_000_000  # bytes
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
