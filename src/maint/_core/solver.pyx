"""From Python's cases to a model's kernel and back, written once for all models."""

from libc.math cimport NAN, isnan
from libc.stdint cimport uint64_t
from libc.stdlib cimport qsort

from ctmc._kernels.runtime.work cimport Work, begin, end, release, take, tick
from ctmc._kernels.runtime.simd cimport MAX_LANES


cdef struct Ticket:
    uint64_t size_hash
    Py_ssize_t case


cdef int compare_tickets(const void* left, const void* right) noexcept nogil:
    cdef const Ticket* a = <const Ticket*>left
    cdef const Ticket* b = <const Ticket*>right
    if a.size_hash != b.size_hash:
        return -1 if a.size_hash < b.size_hash else 1
    return (a.case > b.case) - (a.case < b.case)


cdef Ticket* queue_by_size(Work* work, const double[:, ::1] cases, const int[::1] size_columns) except NULL nogil:
    """The cases in an order that brings those of one size together."""
    cdef Ticket* queue = <Ticket*>take(work, cases.shape[0], sizeof(Ticket))
    cdef Py_ssize_t case, i
    for case in range(cases.shape[0]):
        queue[case] = Ticket(0, case)
        for i in range(size_columns.shape[0]):
            queue[case].size_hash = queue[case].size_hash * 1000003 + <uint64_t>cases[case, size_columns[i]]
    if size_columns.shape[0]:
        qsort(queue, cases.shape[0], sizeof(Ticket), compare_tickets)
    return queue


cdef inline bint same_size(const double* a, const double* b, const int[::1] size_columns) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size_columns.shape[0]):
        if a[size_columns[i]] != b[size_columns[i]]:
            return False
    return True


cdef int solve_group(GroupKernel kernel, Group* group) except -1 nogil:
    """Run the kernel, free its scratch, and make a NaN in any row of a case a NaN in all of them."""
    cdef size_t before = group.work.serial
    cdef int case, row
    cdef bint lost
    kernel(group)
    release(group.work, before)
    for case in range(group.count):
        lost = False
        for row in range(group.height):
            lost |= isnan(group.out[case][row * group.stride])
        if lost:
            for row in range(group.height):
                report(group, case, row, NAN)
    group.count = 0
    return tick(group.work, 1000)


cdef int pack(tuple values, double* row) except -1:
    """Write a single case as a row of doubles, if `row` is not NULL. Returns the row's length."""
    cdef int length = 0
    for value in values:
        if type(value) is tuple:
            length += pack(<tuple>value, row + length if row != NULL else NULL)
        else:
            if row != NULL:
                row[length] = NAN if value is None else value
            length += 1
    return length


cdef class Solver:
    """A model's compiled solver."""

    def one(self, tuple values, int height):
        """The rows of measures of one case."""
        cdef Work work
        cdef Group group
        cdef double* row
        begin(&work)
        try:
            row = <double*>take(&work, pack(values, NULL) + height, sizeof(double))
            pack(values, row + height)
            group.work, group.count, group.height, group.stride = &work, 1, height, 1
            group.cases[0], group.out[0] = row + height, row
            with nogil:
                solve_group(self.kernel, &group)
            return [value for value in row[:height]]
        finally:
            end(&work)

    def many(self, const double[:, ::1] cases, const int[::1] size_columns, double[:, ::1] out, Py_ssize_t start):
        """Solve cases[case, column] into out[row, start + case]."""
        cdef Work work
        cdef Group group
        cdef Ticket* queue
        cdef Py_ssize_t turn, case
        group.work, group.count, group.height, group.stride = &work, 0, out.shape[0], out.shape[1]
        begin(&work)
        try:
            with nogil:
                queue = queue_by_size(&work, cases, size_columns)
                for turn in range(cases.shape[0]):
                    case = queue[turn].case
                    if group.count == MAX_LANES or (
                        group.count and not same_size(group.cases[0], &cases[case, 0], size_columns)
                    ):
                        solve_group(self.kernel, &group)
                    group.cases[group.count] = &cases[case, 0]
                    group.out[group.count] = &out[0, start + case]
                    group.count += 1
                if group.count:
                    solve_group(self.kernel, &group)
        finally:
            end(&work)


cdef Solver make_solver(GroupKernel kernel):
    cdef Solver solver = Solver()
    solver.kernel = kernel
    return solver
