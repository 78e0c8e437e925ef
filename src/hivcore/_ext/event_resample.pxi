# Bootstrap counts of distinct patterns: a multinomial draw, at a tenth of the cost of NumPy's chain
# of binomials. Independent Poisson counts are multinomial given their sum. So each count is looked
# up in a table for a Poisson mean a little below the observed count, and the few people who are
# then lacking are added one at a time. A sum that is too large is drawn again. This is exact.

# The Poisson sum falls short by this many standard deviations on average; 7% are then too large.
cdef double SHORTFALL = 1.5
# Larger counts are drawn directly, since their tables would be long.
cdef double LARGEST_TABLED = 600

cdef struct Slot:
    # Walker's alias method: a slot gives its own value or, above the threshold, the other.
    uint64_t threshold
    int32_t values[2]


cdef inline int32_t look_up(const Slot* table, int bits, uint64_t random) noexcept nogil:
    cdef const Slot* slot = table + (random >> (64 - bits))
    return slot.values[(random << bits) >= slot.threshold]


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
            table[light].threshold = <uint64_t> ldexp(mass[light], 64)
            table[light].values[1] = heavy
            mass[heavy] = (mass[heavy] - 1) + mass[light]
            light = heavy


def resample_counts(rng, const double[::1] counts, Py_ssize_t size):
    """`size` rows of counts, each as if as many people had been drawn again with replacement."""
    cdef Py_ssize_t i, x, row, cells = counts.shape[0]
    given = np.asarray(counts)
    if not (cells and (given >= 0).all() and (given % 1 == 0).all() and 0 < given.sum() < 2.0**53):
        raise ValueError("counts must be whole numbers of 0 or more, and not all 0")
    cdef Py_ssize_t largest = given.argmax()
    cdef double people = given.sum(), others = people - counts[largest]
    if people < 10 or others == 0 or SHORTFALL * others / sqrt(people) > 10 * cells:
        return rng.multinomial(int(people), given / people, size).astype(np.float64)

    cdef double mean, scale = 1 - SHORTFALL / sqrt(people)
    cdef int top_bits = bits_for(cells)
    # Patterns with equal counts share a table, which ends where less than 1e-19 is left.
    cdef int64_t[::1] start_of = np.full(<Py_ssize_t> LARGEST_TABLED + 1, -1, dtype=np.int64)
    cdef int64_t[:, ::1] tabled = np.zeros((cells, 2), dtype=np.int64)  # start and bits, or 0 bits
    cdef Py_ssize_t slots = 1 << top_bits
    for i in range(cells):
        if counts[i] <= LARGEST_TABLED:
            tabled[i, 1] = bits_for(counts[i] + 10 * sqrt(counts[i]) + 15)
            if start_of[<Py_ssize_t> counts[i]] < 0:
                start_of[<Py_ssize_t> counts[i]] = slots
                slots += 1 << tabled[i, 1]
            tabled[i, 0] = start_of[<Py_ssize_t> counts[i]]
    cdef double[::1] mass = np.zeros(slots)
    cdef uint64_t[::1] memory = np.empty(2 * slots, dtype=np.uint64)
    cdef Slot* table = <Slot*> &memory[0]
    cdef double[:, ::1] drawn = np.empty((size, cells))
    cdef bitgen_t* generator = unwrap(rng)
    cdef int64_t count, lacking
    with rng.bit_generator.lock, nogil:
        for i in range(cells):
            mass[i] = 0 if i == largest else counts[i]
            if tabled[i, 1] and start_of[<Py_ssize_t> counts[i]] >= 0:
                start_of[<Py_ssize_t> counts[i]] = -1
                mean, mass[tabled[i, 0]] = scale * counts[i], 1
                for x in range(1, 1 << tabled[i, 1]):
                    mass[tabled[i, 0] + x] = mass[tabled[i, 0] + x - 1] * mean / x
                build_table(&mass[tabled[i, 0]], tabled[i, 1], table + tabled[i, 0])
        build_table(&mass[0], top_bits, table)
        for row in range(size):
            lacking = -1
            while lacking < 0:
                lacking = <int64_t> people
                for i in range(cells):
                    if tabled[i, 1]:
                        count = look_up(table + tabled[i, 0], tabled[i, 1],
                                        generator.next_uint64(generator.state))
                    else:
                        count = random_poisson(generator, scale * counts[i])
                    drawn[row, i] = count
                    lacking -= count
            count = binomial(generator, lacking, others / people)
            drawn[row, largest] += lacking - count
            for x in range(count):
                drawn[row, look_up(table, top_bits, generator.next_uint64(generator.state))] += 1
    return drawn.base
