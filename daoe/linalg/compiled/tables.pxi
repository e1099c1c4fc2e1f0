# The tables of a layout, in a form that needs no Python.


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
