from libc.math cimport INFINITY

from ctmc._kernels.runtime.simd cimport MAX_LANES
from ctmc._kernels.runtime.work cimport Task, Work


cdef extern from "maint.h":
    enum:
        SOLVED "MAINT_SOLVED"
        OVERLOADED "MAINT_OVERLOADED"
        PAST_A_LIMIT "MAINT_PAST_A_LIMIT"
        OUT_OF_RANGE "MAINT_OUT_OF_RANGE"
        NOT_CONVERGED "MAINT_NOT_CONVERGED"
        BAD_INPUT "MAINT_BAD_INPUT"

cdef enum:
    MOST_FIELDS = 32  # in the parameters, or in the measures

# Each pointer is to one of the kernel's own structs, followed by a struct for each channel if the model has channels.
cdef struct Case:
    const double* parameters  # IN; NaN stands for a parameter that is left out
    const double* prices  # IN, for a gradient; laid out as the measures
    double* out  # OUT: the measures, or for a gradient the derivatives, laid out as the parameters
    int status  # OUT; it starts as SOLVED

# What a kernel is called with: one case, or if it works in lanes up to MAX_LANES that are of one size.
cdef struct Group:
    Work* work
    int count, channels
    const double* table  # IN [rows, columns]: numbers that all cases share, or NULL
    int rows, columns
    Case cases[MAX_LANES]

# Whether a case passes the checks that involve several parameters.
ctypedef bint (*Valid)(const double* parameters, int channels) noexcept nogil
ctypedef int (*Entry)(const double* parameters, int channels, double* measures) noexcept nogil

# A name's place in a kernel's structs is first + channel x step, and its step is 0 unless it is per channel.
cdef struct Field:
    int first, step
    double low, high, default  # of a parameter
    bint whole, optional

cdef struct Fields:
    int count, size, channel_size
    Field each[MOST_FIELDS]

# From the model's declared order to the kernel's structs, for the callers that have no names at hand.
cdef struct Binding:
    Task solve
    Valid valid
    Fields parameters, measures
    double options[MOST_FIELDS]  # the struct of parameters, with the options' defaults in place

cdef class Layout:
    cdef dict fields, channel_fields
    cdef int size(self, int channels) noexcept
    cdef int locate(self, name, Field* field) except -1
    cdef int fill(self, dict values, int channels, double* row) except -1

cdef class Solver:
    cdef Binding binding
    cdef Entry entry
    cdef Layout given, priced, found
    cdef tuple sizes
    cdef bint in_lanes

cdef const double* positions() noexcept
cdef Solver make_solver(Task solve, Layout parameters, Layout measures, bint gradient=*, tuple lanes_share=*,
                        Valid valid=*, Entry entry=*)

cdef int solve_group(Task solve, Group* group, bint lenient) except -1 nogil
cdef int deliver(const Case* case, const Fields* fields, int channels, bint lenient, double* out,
                 Py_ssize_t stride) noexcept nogil
cdef int locate_all(Layout layout, names, Fields* fields) except -1
cdef int point_at(Group* group, table) except -1
cdef Py_ssize_t row_length(const Fields* fields, int channels) noexcept nogil
cdef bint is_valid(const Binding* binding, const double* row, int channels, double* scratch) noexcept nogil
cdef int solve_row(const Binding* binding, Work* work, const double* row, int channels, bint lenient, double* scratch,
                   double* out) except -1 nogil
cdef int enter(const Binding* binding, const double* parameters, int channels, double* measures) noexcept nogil


cdef inline bint is_count(double number) noexcept nogil:
    """Whether a number that is not negative is whole and at most 2**53, or infinite."""
    return number == <long long>number if number <= 9007199254740992.0 else number == INFINITY


cdef inline Py_ssize_t struct_length(const Fields* fields, int channels) noexcept nogil:
    return fields.size + <Py_ssize_t>fields.channel_size * channels
