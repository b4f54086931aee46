"""The compiled loop over the cases of a batch. It brings cases of one size together, so that they can share vectors."""

from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.simd cimport MAX_LANES, prefetch
from ctmc._kernels.runtime.work cimport Task, Work, begin, end, release, take, take_zeros, tick
from maint._core.solver cimport (
    SOLVED, Case, Field, Fields, Group, Layout, Solver, deliver, locate_all, point_at, solve_group,
)


cdef extern from "<math.h>" nogil:
    bint isunordered(double a, double b)  # Whether either is NaN.

# A number that differs from case to case.
cdef struct Column:
    const char* values
    Py_ssize_t stride  # in bytes
    Py_ssize_t place  # in the structs of a case
    bint sets_size

cdef struct Ticket:
    uint64_t size_hash
    Py_ssize_t case


cdef inline double value_of(const Column* column, Py_ssize_t case) noexcept nogil:
    return (<const double*>(column.values + case * column.stride))[0]


cdef int compare_tickets(const void* left, const void* right) noexcept nogil:
    cdef const Ticket* a = <const Ticket*>left
    cdef const Ticket* b = <const Ticket*>right
    if a.size_hash != b.size_hash:
        return -1 if a.size_hash < b.size_hash else 1
    return (a.case > b.case) - (a.case < b.case)


cdef class Batch:
    """Cases for a solver, and where their answers go: out[place in the row, case] and statuses[case] (both OUT).

    `values` and `prices` each come as two dicts: what all cases share, and arrays [case, channel] for the rest.
    """

    cdef Work memory
    cdef Task solve
    cdef Group group
    cdef Fields wanted
    cdef Py_ssize_t* sources  # [place in the row]: where the kernel's structs have that measure
    cdef double* shared  # the structs of parameters and of prices
    cdef Py_ssize_t given, priced, found  # their lengths, and that of the answer
    cdef Column* columns
    cdef int column_count, lanes
    cdef bint lenient, sizes_differ
    cdef double[:, ::1] out
    cdef uint8_t[::1] statuses
    cdef object alive

    def __init__(self, Solver solver, tuple values, tuple prices, wanted, int channels, table, bint lenient, out,
                 statuses):
        self.solve, self.lanes, self.lenient = solver.binding.solve, MAX_LANES if solver.in_lanes else 1, lenient
        self.out, self.statuses, self.alive, self.group.channels = out, statuses, (values, prices, table), channels
        self.given, self.priced = solver.given.size(channels), solver.priced.size(channels)
        self.found = solver.found.size(channels)
        point_at(&self.group, table)
        locate_all(solver.found, wanted, &self.wanted)
        self.shared = <double*>take_zeros(&self.memory, self.given + self.priced, sizeof(double))
        self.columns = <Column*>take(&self.memory, self.given + self.priced, sizeof(Column))
        self.find_sources()
        solver.given.fill(values[0], channels, self.shared)
        solver.priced.fill(prices[0], channels, self.shared + self.given)
        self.add_columns(solver.given, values[1], 0, solver.sizes)
        self.add_columns(solver.priced, prices[1], self.given, ())

    def __dealloc__(self):
        release(&self.memory, 0)

    cdef int find_sources(self) except -1:
        cdef Py_ssize_t i, channel, place = 0
        self.sources = <Py_ssize_t*>take(&self.memory, self.out.shape[0], sizeof(Py_ssize_t))
        for i in range(self.wanted.count):
            for channel in range(self.group.channels if self.wanted.each[i].step else 1):
                self.sources[place] = self.wanted.each[i].first + channel * self.wanted.each[i].step
                place += 1
        return 0

    cdef int add_columns(self, Layout layout, dict arrays, Py_ssize_t offset, tuple sizes) except -1:
        cdef const double[:, :] array
        cdef Field field
        cdef Py_ssize_t channel
        for name, array in arrays.items():
            layout.locate(name, &field)
            self.sizes_differ |= name in sizes
            for channel in range(array.shape[1]):
                self.columns[self.column_count] = Column(
                    values=<const char*>&array[0, channel], stride=array.strides[0],
                    place=offset + field.first + channel * field.step, sets_size=name in sizes,
                )
                self.column_count += 1
        return 0

    cdef Ticket* queue_by_size(self, Work* work, Py_ssize_t start, Py_ssize_t count) except NULL nogil:
        cdef Ticket* queue = <Ticket*>take(work, count, sizeof(Ticket))
        cdef Py_ssize_t turn, i
        for turn in range(count):
            queue[turn] = Ticket(size_hash=0, case=start + turn)
            for i in range(self.column_count if self.sizes_differ else 0):
                if self.columns[i].sets_size:
                    queue[turn].size_hash *= 1000003
                    queue[turn].size_hash += <uint64_t>value_of(&self.columns[i], start + turn)
        if self.sizes_differ:
            qsort(queue, count, sizeof(Ticket), compare_tickets)
        return queue

    cdef inline bint same_size(self, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
        cdef int i
        for i in range(self.column_count):
            if self.columns[i].sets_size and value_of(&self.columns[i], one) != value_of(&self.columns[i], other):
                return False
        return True

    cdef inline bint deliver_run(self, const Group* group, const Ticket* queue, Py_ssize_t length) noexcept nogil:
        """Write the rows of a full group of consecutive cases, a cache line at a time. Returns whether all is well."""
        cdef Py_ssize_t place, lane, stride = self.out.shape[1]
        cdef double* target = &self.out[0, queue.case]
        cdef const double* found = group.cases[0].out
        cdef const double* source
        cdef double one, other
        if group.count < MAX_LANES or self.sizes_differ:
            return False
        for lane in range(MAX_LANES):
            if group.cases[lane].status != SOLVED:
                return False
        for place in range(self.out.shape[0]):
            source = found + self.sources[place]
            for lane in range(0, MAX_LANES, 2):
                one, other = source[lane * length], source[(lane + 1) * length]
                target[lane], target[lane + 1] = one, other
                if isunordered(one, other):
                    return False
            prefetch(target + 2 * MAX_LANES)  # There are more rows than the processor can follow by itself.
            target += stride
        memset(&self.statuses[queue.case], SOLVED, MAX_LANES)
        return True

    cdef int solve_cases(self, Work* work, Py_ssize_t start, Py_ssize_t count) except -1 nogil:
        cdef const Ticket* queue = self.queue_by_size(work, start, count)
        cdef const Ticket* last = queue + count
        cdef Py_ssize_t case, length = self.given + self.priced + self.found
        cdef double* structs = <double*>take(work, <double>self.lanes * length, sizeof(double))
        cdef Group group = self.group
        cdef Column column
        cdef double* own
        cdef int i, lane, most
        group.work = work
        for lane in range(self.lanes):
            own = <double*>memcpy(structs + lane * length, self.shared, (self.given + self.priced) * sizeof(double))
            group.cases[lane] = Case(
                parameters=own, prices=own + self.given, out=own + self.given + self.priced, status=SOLVED
            )
        while queue < last:
            most = min(self.lanes, last - queue)
            group.count = 1 if self.sizes_differ else most
            while group.count < most and self.same_size(queue.case, queue[group.count].case):
                group.count += 1
            for i in range(self.column_count):
                column = self.columns[i]
                for lane in range(group.count):
                    structs[lane * length + column.place] = value_of(&column, queue[lane].case)
            solve_group(self.solve, &group, self.lenient)
            for lane in range(0 if self.deliver_run(&group, queue, length) else group.count):
                case = queue[lane].case
                self.statuses[case] = deliver(
                    &group.cases[lane], &self.wanted, group.channels, self.lenient, &self.out[0, case],
                    self.out.shape[1],
                )
            queue += group.count
            tick(work, 200.0 * group.count)
        return 0

    def run(self, Py_ssize_t start, Py_ssize_t stop):
        """Solve these cases. Several threads may each take a range."""
        cdef Work work
        begin(&work)
        try:
            with nogil:
                self.solve_cases(&work, start, stop - start)
        finally:
            end(&work)
