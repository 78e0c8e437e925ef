# Bootstrap counts of distinct patterns: a multinomial draw, at a tenth of the cost of NumPy's chain
# of binomials. Independent Poisson counts are multinomial given their sum. So each count is looked
# up in a table for a Poisson mean a little below the observed count, and the few people who are
# then lacking are added one at a time. A sum that is too large is drawn again.
# Chances are rounded to multiples of 2^-32, and nothing else is approximate.

# The Poisson sum falls short by this many standard deviations on average; 7% are then too large.
cdef double SHORTFALL = 1.5
# Larger counts are drawn directly, since their tables would be long.
cdef enum:
    LARGEST_TABLED = 600

cdef struct Slot:
    # Walker's alias method: a slot gives its own value or, above the threshold, the other.
    uint32_t threshold
    int32_t values[2]

cdef struct Tabled:
    # A pattern's table has 2^bits slots from `start`.
    int32_t pattern, start, bits


cdef inline uint64_t next_bits(uint64_t* state) noexcept nogil:
    """Doty-Humphrey's SFC64, inline, since calling a bit generator costs more than a look-up."""
    cdef uint64_t bits = state[0] + state[1] + state[3]
    state[0], state[1] = state[1] ^ (state[1] >> 11), state[2] + (state[2] << 3)
    state[2], state[3] = ((state[2] << 24) | (state[2] >> 40)) + bits, state[3] + 1
    return bits


cdef inline int32_t look_up(const Slot* table, int bits, uint32_t random) noexcept nogil:
    cdef const Slot* slot = table + (random >> (32 - bits))
    return slot.values[<uint32_t> (random << bits) >= slot.threshold]


cdef inline int bits_for(double size) noexcept nogil:
    cdef int bits = 1
    while (<int64_t> 1 << bits) < size:
        bits += 1
    return bits


cdef void build_table(double* mass, int bits, Slot* table) noexcept nogil:
    """Fill 2^bits slots from as many masses, which are overwritten."""
    cdef Py_ssize_t i, light, size = 1 << bits, heavy = 0
    cdef double scale = size / vsum(mass, size)
    for i in range(size):
        mass[i] *= scale
        table[i].threshold, table[i].values[0], table[i].values[1] = 0, i, i
    for i in range(size):
        light = i
        # A heavy slot that has given away too much is light, and is filled now if it was passed.
        while light <= i and mass[light] < 1:
            while heavy < size and mass[heavy] < 1:
                heavy += 1
            if heavy == size:
                return
            table[light].threshold = <uint32_t> (mass[light] * 2.0**32)
            table[light].values[1] = heavy
            mass[heavy] = (mass[heavy] - 1) + mass[light]
            light = heavy


@cython.final
@cython.internal
cdef class PoissonTables:
    """What is needed to draw from one set of counts. Patterns with equal counts share a table."""

    cdef const double[::1] counts
    cdef double people, scale
    cdef Py_ssize_t largest, n_tabled
    #: The first table picks a pattern other than the largest, in proportion to its count.
    cdef int picking_bits
    cdef Slot* slots
    #: The patterns that have a table, and then the rest.
    cdef Tabled* order

    def __cinit__(self, const double[::1] counts, double people, Py_ssize_t largest):
        cdef Py_ssize_t i, x, count, cells = counts.shape[0], untabled = cells
        cdef int32_t start_of[LARGEST_TABLED + 1]
        cdef int32_t bits_of[LARGEST_TABLED + 1]
        self.counts, self.people, self.largest = counts, people, largest
        self.scale, self.picking_bits = 1 - SHORTFALL / sqrt(people), bits_for(cells)
        cdef Py_ssize_t size = 1 << self.picking_bits
        self.order = <Tabled*> PyMem_Malloc(cells * sizeof(Tabled))
        if self.order == NULL:
            raise MemoryError
        memset(bits_of, 0, sizeof(bits_of))
        for i in range(cells):
            if counts[i] > LARGEST_TABLED:
                untabled -= 1
                self.order[untabled].pattern = i
                continue
            count = <Py_ssize_t> counts[i]
            if not bits_of[count]:
                start_of[count], bits_of[count] = size, bits_for(count + 7 * sqrt(count) + 8)
                size += 1 << bits_of[count]
            self.order[self.n_tabled] = Tabled(i, start_of[count], bits_of[count])
            self.n_tabled += 1
        cdef double[::1] mass = np.zeros(size)
        self.slots = <Slot*> PyMem_Malloc(size * sizeof(Slot))
        if self.slots == NULL:
            raise MemoryError
        for i in range(cells):
            mass[i] = 0 if i == largest else counts[i]
        build_table(&mass[0], self.picking_bits, self.slots)
        for count in range(LARGEST_TABLED + 1):
            if bits_of[count]:
                i = start_of[count]
                mass[i] = 1
                for x in range(1, 1 << bits_of[count]):
                    mass[i + x] = mass[i + x - 1] * (self.scale * count / x)
                build_table(&mass[i], bits_of[count], self.slots + i)

    def __dealloc__(self):
        PyMem_Free(self.order)
        PyMem_Free(self.slots)

    cdef inline void draw(self, bitgen_t* generator, uint64_t* state, double* out) noexcept nogil:
        cdef const Slot* slots = self.slots
        cdef const Tabled* order = self.order
        cdef Py_ssize_t i, n_tabled = self.n_tabled
        cdef int64_t count, lacking = -1
        while lacking < 0:
            lacking = <int64_t> self.people
            for i in range(n_tabled):
                count = look_up(slots + order[i].start, order[i].bits, <uint32_t> next_bits(state))
                out[order[i].pattern] = count
                lacking -= count
            for i in range(n_tabled, self.counts.shape[0]):
                count = random_poisson(generator, self.scale * self.counts[order[i].pattern])
                out[order[i].pattern] = count
                lacking -= count
        count = binomial(generator, lacking, 1 - self.counts[self.largest] / self.people)
        out[self.largest] += lacking - count
        for i in range(count):
            out[look_up(slots, self.picking_bits, <uint32_t> next_bits(state))] += 1


def resample_counts(rng, const double[::1] counts, Py_ssize_t size):
    """`size` rows of counts, each as if as many people had been drawn again with replacement."""
    cdef Py_ssize_t i, largest = 0, cells = counts.shape[0]
    cdef double people = 0
    for i in range(cells):
        people += counts[i] if counts[i] == fabs(floor(counts[i])) else INFINITY
        largest = i if counts[i] > counts[largest] else largest
    if not 0 < people < 2.0**53:
        raise ValueError("counts must be whole numbers of 0 or more, and not all 0")
    cdef double added = SHORTFALL * (people - counts[largest]) / sqrt(people)
    if people < 10 or not 0 < added < 10 * cells or cells > 2**16:
        return rng.multinomial(int(people), np.divide(counts, people), size).astype(np.float64)
    cdef PoissonTables tables = PoissonTables(counts, people, largest)
    cdef double[:, ::1] drawn = np.empty((size, cells))
    cdef bitgen_t* generator = unwrap(rng)
    cdef uint64_t state[4]
    with rng.bit_generator.lock, nogil:
        for i in range(4):
            state[i] = generator.next_uint64(generator.state)
        for i in range(size):
            tables.draw(generator, state, &drawn[i, 0])
    return drawn.base
