"""From a model's cases to its kernel and back, written once for all models.

A kernel declares its parameters and measures as structs of doubles, whose fields have the model's names. Values cross
by those names, so the order of a declaration means nothing to the kernel. A row is a case, or its measures, in the
order in which the model declares them, with a place for each channel of what is per channel.
"""

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport NAN, isnan
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.work cimport BEYOND_DOUBLES, NO_FAILURE, Task, Work, attempt, begin, end, release, take


cdef enum:
    ON_STACK = 512  # doubles
    MOST_CHANNELS = 10000000

cdef double[MOST_FIELDS] ramp = list(range(MOST_FIELDS))


cdef const double* positions() noexcept:
    """0, 1, 2 and so on. Cast to a struct, it converts to a dict of the fields' positions, which `Layout` takes."""
    return ramp


cdef class Layout:
    """The positions of the fields of a kernel's struct, and of the struct for each channel."""

    def __init__(self, dict fields, dict channel_fields=None):
        self.fields, self.channel_fields = fields, channel_fields or {}

    cdef int size(self, int channels) noexcept:
        return len(self.fields) + len(self.channel_fields) * channels

    cdef int locate(self, name, Field* field) except -1:
        position = self.fields.get(name)
        if position is not None:
            field.first, field.step = <int><double>position, 0
        elif name in self.channel_fields:
            field.first = len(self.fields) + <int><double>self.channel_fields[name]
            field.step = len(self.channel_fields)
        else:
            raise TypeError(f"the kernel has no field called {name}")
        return 0

    cdef int fill(self, dict values, int channels, double* row) except -1:
        """Write each value to its field. It is a number, None, or a tuple with a number for each channel."""
        cdef Field field
        cdef int channel
        for name, value in values.items():
            self.locate(name, &field)
            for channel in range(channels if field.step else 1):
                number = (<tuple>value)[channel] if type(value) is tuple else value
                row[field.first + channel * field.step] = NAN if number is None else number
        return 0


cdef int locate_all(Layout layout, names, Fields* fields) except -1:
    fields.count, fields.size, fields.channel_size = 0, len(layout.fields), len(layout.channel_fields)
    if len(names) > MOST_FIELDS:
        raise TypeError(f"a kernel can have {MOST_FIELDS} names of a kind, not {len(names)}")
    for name in names:
        layout.locate(name, &fields.each[fields.count])
        fields.count += 1
    return 0


cdef Py_ssize_t row_length(const Fields* fields, int channels) noexcept nogil:
    cdef Py_ssize_t i, length = 0
    for i in range(fields.count):
        length += channels if fields.each[i].step else 1
    return length


cdef int point_at(Group* group, table) except -1:
    """The caller keeps the table alive."""
    cdef const double[:, ::1] numbers
    group.table = NULL
    if table is not None:
        numbers = table
        group.table, group.rows, group.columns = &numbers[0, 0], numbers.shape[0], numbers.shape[1]
    return 0


cdef int solve_group(Task solve, Group* group, bint lenient) except -1 nogil:
    """Run the kernel and free its scratch. If `lenient`, what would be an error becomes the status of its case."""
    cdef size_t before = group.work.serial
    cdef int case, failure = NO_FAILURE
    cdef Group alone
    for case in range(group.count):
        group.cases[case].status = SOLVED
    if lenient:
        failure = attempt(group.work, solve, group)
    else:
        solve(group)
    if group.work.serial != before:
        release(group.work, before)
    if failure != NO_FAILURE and group.count == 1:
        group.cases[0].status = NOT_CONVERGED if failure == BEYOND_DOUBLES else PAST_A_LIMIT
    elif failure != NO_FAILURE:  # One case may need less memory than a vector of them, or be the only one that fails.
        alone = group[0]
        for case in range(group.count):
            alone.count, alone.cases[0] = 1, group.cases[case]
            solve_group(solve, &alone, True)
            group.cases[case].status = alone.cases[0].status
    return 0


cdef int deliver(const Case* case, const Fields* fields, int channels, bint lenient, double* out,
                 Py_ssize_t stride) noexcept nogil:
    """Write a case's row to out[place x stride], and return its status. A NaN in the answer means out of range.

    A case with no answer gets NaN. One that did not converge keeps its numbers for the error, unless `lenient`.
    """
    cdef int i, channel, status = case.status
    cdef Py_ssize_t place = 0
    cdef double value
    if status == SOLVED or (status == NOT_CONVERGED and not lenient):
        for i in range(fields.count):
            for channel in range(channels if fields.each[i].step else 1):
                out[place * stride] = value = case.out[fields.each[i].first + channel * fields.each[i].step]
                status = OUT_OF_RANGE if isnan(value) else status
                place += 1
        if status != OUT_OF_RANGE:
            return status
    for place in range(row_length(fields, channels)):
        out[place * stride] = NAN
    return status


cdef void gather(const Binding* binding, const double* row, int channels, double* parameters) noexcept nogil:
    cdef const Field* field
    cdef int i, channel
    memcpy(parameters, binding.options, binding.parameters.size * sizeof(double))
    for i in range(binding.parameters.count):
        field = &binding.parameters.each[i]
        for channel in range(channels if field.step else 1):
            parameters[field.first + channel * field.step] = field.default if isnan(row[0]) else row[0]
            row += 1


cdef bint is_valid(const Binding* binding, const double* row, int channels, double* scratch) noexcept nogil:
    """Whether values that are each allowed also fit together. `scratch` has room for the struct of parameters."""
    if binding.valid == NULL:
        return True
    gather(binding, row, channels, scratch)
    return binding.valid(scratch, channels)


cdef int solve_row(const Binding* binding, Work* work, const double* row, int channels, bint lenient, double* scratch,
                   double* out) except -1 nogil:
    """Solve one case with the default options, and return its status. `scratch` has room for both structs."""
    cdef Group group
    group.work, group.count, group.channels, group.table = work, 1, channels, NULL
    group.cases[0] = Case(
        parameters=scratch, prices=NULL, out=scratch + struct_length(&binding.parameters, channels), status=SOLVED
    )
    gather(binding, row, channels, scratch)
    solve_group(binding.solve, &group, lenient)
    return deliver(&group.cases[0], &binding.measures, channels, lenient, out, 1)


cdef bint is_allowed(const Fields* fields, const double* row, int channels) noexcept nogil:
    """A parameter that is left out must be NaN in every channel."""
    cdef const Field* field
    cdef int i, channel, width
    for i in range(fields.count):
        field = &fields.each[i]
        width = channels if field.step else 1
        for channel in range(width):
            if field.optional and isnan(row[0]):
                if not isnan(row[channel]):
                    return False
            elif not field.low <= row[channel] <= field.high or (field.whole and not is_count(row[channel])):
                return False
        row += width
    return True


cdef int enter(const Binding* binding, const double* parameters, int channels, double* measures) noexcept nogil:
    """What a model's entry point does. It never takes the GIL."""
    cdef double[ON_STACK] stack
    cdef double* scratch = stack
    cdef Work work
    cdef Py_ssize_t place
    cdef int status = BAD_INPUT
    if binding.parameters.channel_size == 0:
        channels = 0
    elif not 1 <= channels <= MOST_CHANNELS:
        return BAD_INPUT
    if parameters == NULL or measures == NULL:
        return BAD_INPUT
    cdef Py_ssize_t length = struct_length(&binding.parameters, channels) + struct_length(&binding.measures, channels)
    if length > ON_STACK:
        scratch = <double*>malloc(length * sizeof(double))
    if scratch == NULL:
        status = PAST_A_LIMIT
    elif is_allowed(&binding.parameters, parameters, channels) and is_valid(binding, parameters, channels, scratch):
        begin(&work)
        work.interruptible = False
        status = solve_row(binding, &work, parameters, channels, True, scratch, measures)
        end(&work)
    if status != SOLVED:
        for place in range(row_length(&binding.measures, channels)):
            measures[place] = NAN
    if length > ON_STACK:
        free(scratch)
    return status


cdef class Solver:
    """A model's kernel, with the layouts of what it is given and of what it finds."""

    def one(self, dict values, dict options, dict prices, wanted, int channels, table, bint lenient):
        """The row of the `wanted` names for one case, and its status."""
        cdef Work work
        cdef Group group
        cdef Fields fields
        cdef int given = self.given.size(channels), priced = self.priced.size(channels)
        locate_all(self.found, wanted, &fields)
        cdef Py_ssize_t length = row_length(&fields, channels)
        point_at(&group, table)
        group.work, group.count, group.channels = &work, 1, channels
        cdef double* row
        cdef int status
        begin(&work)
        try:
            row = <double*>take(&work, length + given + priced + self.found.size(channels), sizeof(double))
            memset(row + length, 0, (given + priced) * sizeof(double))
            self.given.fill(values, channels, row + length)
            self.given.fill(options, channels, row + length)
            self.priced.fill(prices, channels, row + length + given)
            group.cases[0] = Case(
                parameters=row + length, prices=row + length + given, out=row + length + given + priced, status=SOLVED
            )
            with nogil:
                solve_group(self.binding.solve, &group, lenient)
                status = deliver(&group.cases[0], &fields, channels, lenient, row, 1)
            return [value for value in row[:length]], status
        finally:
            end(&work)

    def bind(self, dict parameters, measures, dict options):
        """Learn the model's declared order, the values that its parameters may take, and the options' defaults."""
        cdef Binding binding = self.binding  # Another thread may be using the real one.
        cdef Field* field = binding.parameters.each
        if {*parameters, *options} != {*self.given.fields, *self.given.channel_fields}:
            raise TypeError(f"the kernel's parameters are not the model's: {', '.join(self.given.fields)}")
        locate_all(self.given, parameters, &binding.parameters)
        locate_all(self.found, measures, &binding.measures)
        self.given.fill(options, 0, binding.options)
        for parameter in parameters.values():
            field.low, field.high, field.whole = parameter.low, parameter.high, parameter.kind is int
            field.optional = not parameter.required
            field.default = NAN if parameter.required or parameter.default is None else parameter.default
            field += 1
        self.binding = binding

    @property
    def address(self):
        """Of the entry point."""
        return <size_t>self.entry

    @property
    def capsule(self):
        return PyCapsule_New(<void*>self.entry, b"int (const double *, int, double *)", NULL)


cdef Solver make_solver(Task solve, Layout parameters, Layout measures, bint gradient=False, tuple lanes_share=None,
                        Valid valid=NULL, Entry entry=NULL):
    """`solve` takes a Group. A kernel that works in lanes names in `lanes_share` the parameters that set the size."""
    cdef Solver solver = Solver()
    solver.binding.solve, solver.binding.valid, solver.entry = solve, valid, entry
    solver.given, solver.priced = parameters, measures if gradient else Layout({})
    solver.found = parameters if gradient else measures
    solver.in_lanes, solver.sizes = lanes_share is not None, lanes_share or ()
    return solver
