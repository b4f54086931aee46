"""Shortcuts for one case of plain numbers: building, `replace`, `solve`, `priced` and reading a measure.

`plain_front.py` describes the classes. A shortcut either gives just what the general path in Python would give, or
returns None and leaves the call to that path. So no message or rare rule is written here.
"""

cimport cython
from cpython.object cimport PyObject
from cpython.sequence cimport PySequence_Fast_GET_SIZE
from libc.math cimport NAN, isfinite, isnan
from libc.string cimport memcpy, memset

from ctmc._kernels.runtime.work cimport Work, begin, end
from maint._core.solver cimport MOST_FIELDS, SOLVED, Solver, is_valid, row_length, solve_row, struct_length

from functools import update_wrapper
from types import MethodType


cdef extern from "Python.h":
    ctypedef PyObject* const* Arguments "PyObject* const*"
    ctypedef object (*Vectorcall "vectorcallfunc")(PyObject* callable, Arguments args, size_t flags, PyObject* names)
    ctypedef struct Type "PyTypeObject":
        unsigned long tp_flags
        Py_ssize_t tp_vectorcall_offset
        Vectorcall tp_vectorcall
        void* tp_init
        object (*tp_new)(Type* kind, PyObject* args, PyObject* keywords)

    unsigned long Py_TPFLAGS_HAVE_VECTORCALL, Py_TPFLAGS_METHOD_DESCRIPTOR
    Py_ssize_t PyVectorcall_NARGS(size_t flags)
    object PyObject_Vectorcall(object callable, Arguments args, size_t flags, PyObject* names)

cdef enum:
    ON_STACK = 1024  # doubles; a case with more channels than fit takes the general path

cdef tuple NOTHING = ()

include "plain_numbers.pxi"


cdef inline object blank(base, kind):
    """base.__new__(kind)"""
    return (<Type*>base).tp_new(<Type*>kind, <PyObject*>NOTHING, NULL)


@cython.final
cdef class Shortcuts:
    cdef readonly set attached
    cdef tuple recipe, names
    cdef dict positions, measures
    cdef Declared[MOST_FIELDS] declared
    cdef int overall, per_channel  # how many parameters there are of each kind
    cdef bint validates, by_default
    cdef object solution
    cdef Solver solver

    def __init__(self, kind, dict parameters, bint validates):
        self.recipe, self.attached = (kind, parameters, validates), set()
        self.positions = {name: position for position, name in enumerate(parameters)}
        self.solution, self.validates = kind._solution, validates
        self.measures = {name: measure for name, measure in kind._solution._measures.items() if measure.listed}
        if len(parameters) > MOST_FIELDS:
            return
        self.names = tuple(parameters)
        for i, (name, parameter) in enumerate(parameters.items()):
            self.declared[i] = Declared(
                overall_before=self.overall, per_channel_before=self.per_channel, per_channel=parameter.per_channel,
                low=parameter.low, high=parameter.high, whole=parameter.kind is int, required=parameter.required,
                default=NAN if parameter.required or parameter.default is None else parameter.default,
                rival=self.positions.get(kind._rivals.get(name), -1),
            )
            self.overall += not parameter.per_channel
            self.per_channel += parameter.per_channel
        (<Type*>kind).tp_vectorcall = construct

    def __reduce__(self):
        return Shortcuts, self.recipe

    def attach(self, Solver solver, backend):
        self.solver, self.by_default = solver, self.by_default or backend is None
        self.attached.add(backend)

    cdef ModelBase build(self, kind, ModelBase old, Arguments args, tuple names):
        """A model from keyword arguments. The other values are those of the `old` one, or else the defaults."""
        cdef PyObject* given[MOST_FIELDS]
        cdef Py_ssize_t i, channels = 0, count = len(self.names)
        cdef list lists = None  # keeps alive what arrays were turned into
        memset(given, 0, count * sizeof(PyObject*))
        for i in range(len(names)):
            if i < count and names[i] is self.names[i]:
                given[i] = args[i]
            elif (position := self.positions.get(names[i])) is not None:
                given[<Py_ssize_t>position] = args[i]
            else:
                return None
        for i in range(count if self.per_channel else 0):
            if not self.declared[i].per_channel or given[i] == <PyObject*>None:
                continue
            if given[i] != NULL and is_plain_array(<object>given[i]):
                channels = max(channels, inside(<object>given[i]).shape[0])
            elif given[i] != NULL:
                value = as_list(<object>given[i])
                if value is not <object>given[i]:
                    lists, given[i] = [value, lists], <PyObject*>value
                channels = max(channels, PySequence_Fast_GET_SIZE(value) if is_sequence(value) else 1)
            elif old is not None and not isnan(old.at(i)[0]):
                channels = max(channels, old._channels)
        if (self.per_channel and not 0 < channels < ON_STACK) or (old is not None and channels != old._channels):
            return None

        cdef ModelBase model = <ModelBase>blank(ModelBase, kind)
        model.shortcuts, model._shape, model._channels = self, NOTHING, channels
        model.numbers = room_for(self.overall + self.per_channel * channels)
        cdef const Declared* declared
        for i in range(count):
            declared = &self.declared[i]
            if given[i] != NULL:
                if not read(declared, <object>given[i], channels, model.at(i)):
                    return None
            elif declared.rival >= 0 and given[declared.rival] != NULL:
                model.at(i)[0] = NAN
            elif old is not None:
                memcpy(model.at(i), old.at(i), width_of(declared, channels) * sizeof(double))
            elif declared.required:
                return None
            else:
                fill(model.at(i), width_of(declared, channels), declared.default)
        cdef double[ON_STACK] scratch
        if self.validates:
            if not (self.fits(channels) and is_valid(&self.solver.binding, model.at(0), channels, scratch)):
                model._validate()
        return model

    cdef inline bint fits(self, int channels) noexcept:
        """Whether there is a kernel, and its structs fit on the stack."""
        return self.solver is not None and ON_STACK >= (
            struct_length(&self.solver.binding.parameters, channels)
            + struct_length(&self.solver.binding.measures, channels)
        )


cdef class ModelBase:
    cdef Shortcuts shortcuts
    cdef bytes numbers  # a single case of plain numbers as a row of doubles, with NaN for None; else None
    cdef tuple given  # made from the numbers when it is first needed
    cdef readonly tuple _shape
    cdef readonly int _channels

    def __init__(self, /, *positional, **parameters):
        self._initialise(positional, parameters)

    @cython.final
    cdef inline double* at(self, Py_ssize_t position) noexcept:
        cdef const Declared* declared = &self.shortcuts.declared[position]
        cdef Py_ssize_t place = declared.overall_before + <Py_ssize_t>declared.per_channel_before * self._channels
        return doubles(self.numbers) + place

    def _assign(self, tuple given, tuple shape, int channels):
        cdef Shortcuts shortcuts = <Shortcuts?>type(self)._shortcuts
        cdef Py_ssize_t i
        self.shortcuts, self.given, self._shape, self._channels = shortcuts, given, shape, channels
        self.numbers = None
        if not shape and shortcuts.names is not None:
            self.numbers = room_for(shortcuts.overall + <Py_ssize_t>shortcuts.per_channel * channels)
            for i in range(len(shortcuts.names)):
                if not read(&shortcuts.declared[i], given[i], channels, self.at(i)):
                    self.numbers = None
                    break

    @cython.final
    cdef object value(self, Py_ssize_t position):
        """A parameter's checked value."""
        if self.given is not None:
            return self.given[position]
        cdef const Declared* declared = &self.shortcuts.declared[position]
        cdef const double* numbers = self.at(position)
        if isnan(numbers[0]):
            return None
        if declared.per_channel:
            return tuple([as_object(declared, number) for number in numbers[:self._channels]])
        return as_object(declared, numbers[0])

    @property
    def _given(self):
        if self.shortcuts is None:
            raise AttributeError(f"this {type(self).__name__} has no parameters, since __init__ has not set them")
        if self.given is None:
            self.given = tuple([self.value(position) for position in range(len(self.shortcuts.names))])
        return self.given

    @property
    def _values(self):
        cdef tuple given = self._given
        cdef dict values = self.shortcuts.positions.copy()
        for name, position in self.shortcuts.positions.items():
            values[name] = given[<Py_ssize_t>position]
        return values


cdef class SolutionBase:
    cdef readonly object _model, _backend, _statuses
    cdef object array
    cdef bytes numbers  # the row of a single case, as doubles

    def __init__(self, model, rows, backend, statuses=0):
        self._model, self._backend, self._statuses, self.array, self.numbers = model, backend, statuses, rows, None
        if type(rows) is list and isinstance(model, ModelBase) and (<ModelBase>model).shortcuts is not None:
            self.numbers = room_for(len(rows))
            for place, value in enumerate(<list>rows):
                doubles(self.numbers)[<Py_ssize_t>place] = value

    @property
    def _rows(self):
        if self.array is None and self.numbers is not None:
            self.array = [value for value in doubles(self.numbers)[:len(self.numbers) // sizeof(double)]]
        return self.array


cdef class ParameterBase:
    cdef public str name

    def __get__(self, model, owner):
        if model is None:
            return self
        if not isinstance(model, ModelBase) or (<ModelBase>model).shortcuts is None:
            return model._given  # This raises.
        value = (<ModelBase>model).value((<ModelBase>model).shortcuts.positions[self.name])
        return value if type(value) is float or type(value) is int or value is None else self._shown(value)


cdef class MeasureBase:
    cdef public str needs
    cdef public bint per_channel
    cdef public int overall_before, per_channel_before

    cdef inline const double* find(self, SolutionBase solution) except? NULL:
        """Where a single case keeps this measure, or NULL."""
        if solution.numbers is None:
            return NULL
        cdef ModelBase model = <ModelBase>solution._model
        cdef Py_ssize_t first = self.overall_before + <Py_ssize_t>self.per_channel_before * model._channels
        if (first + (model._channels if self.per_channel else 1)) * <Py_ssize_t>sizeof(double) > len(solution.numbers):
            return NULL
        if self.needs is not None and model.value(model.shortcuts.positions[self.needs]) is None:
            return NULL
        return doubles(solution.numbers) + first

    def __get__(self, solution, owner):
        if solution is None:
            return self
        cdef const double* values = self.find(<SolutionBase?>solution)
        if values == NULL:
            return self._read(solution)
        if not self.per_channel:
            return values[0]
        return as_array(values, (<ModelBase>(<SolutionBase>solution)._model)._channels)


cdef object construct(PyObject* callable, Arguments args, size_t flags, PyObject* keywords):
    """Calling a model's class. One that has its own __init__ or __new__ is called as any class is."""
    cdef Py_ssize_t i, count = PyVectorcall_NARGS(flags)
    cdef tuple names = <tuple>keywords if keywords != NULL else ()
    cdef Type* base = <Type*>ModelBase
    kind = <object>callable
    if count == 0 and (<Type*>callable).tp_init == base.tp_init and (<Type*>callable).tp_new == base.tp_new:
        model = (<Shortcuts?>kind._shortcuts).build(kind, None, args, names)
        if model is not None:
            return model
    positional = [<object>args[i] for i in range(count)]
    return type(kind).__call__(kind, *positional, **{names[i]: <object>args[count + i] for i in range(len(names))})


cdef object replace(owner, Arguments args, tuple names):
    if not isinstance(owner, ModelBase) or (<ModelBase>owner).numbers is None:
        return None
    return (<ModelBase>owner).shortcuts.build(type(owner), <ModelBase>owner, args, names)


cdef object solve(owner, Arguments args, tuple names):
    if not isinstance(owner, ModelBase):
        return None
    cdef ModelBase model = <ModelBase>owner
    if model.numbers is None or not model.shortcuts.fits(model._channels):
        return None
    cdef Shortcuts shortcuts = model.shortcuts
    cdef bint lenient = False
    cdef Py_ssize_t i
    backend = None
    for i in range(len(names)):
        name, value = names[i], <object>args[i]
        if name == "backend" and (value is None or (type(value) is str and value == "compiled")):
            backend = value
        elif name == "errors" and type(value) is str and value in ("raise", "nan"):
            lenient = value == "nan"
        elif not (name == "workers" and (value is None or (type(value) is int and value > 0))):
            return None
    if backend is None and not shortcuts.by_default:
        return None

    cdef Solver solver = shortcuts.solver
    cdef SolutionBase solution = <SolutionBase>blank(SolutionBase, shortcuts.solution)
    solution._model, solution._backend, solution._statuses = model, backend, SOLVED
    solution.numbers = room_for(row_length(&solver.binding.measures, model._channels))
    cdef bytes numbers = model.numbers
    cdef const double* row = doubles(numbers)
    cdef double* out = doubles(solution.numbers)
    cdef double[ON_STACK] scratch
    cdef Work work
    cdef int status
    begin(&work)
    try:
        with nogil:
            status = solve_row(&solver.binding, &work, row, model._channels, lenient, scratch, out)
    finally:
        end(&work)
    return solution if status == SOLVED else None


cdef object priced(owner, Arguments args, tuple names):
    if not isinstance(owner, SolutionBase) or (<SolutionBase>owner).numbers is None:
        return None
    cdef SolutionBase solution = <SolutionBase>owner
    cdef ModelBase model = <ModelBase>solution._model
    cdef const double* values
    cdef double total = 0, part
    cdef Py_ssize_t i, channel
    cdef bint per_channel = False, listed
    for i in range(len(names)):
        price, measure, values = <object>args[i], model.shortcuts.measures.get(names[i]), NULL
        if measure is not None:
            values, per_channel = (<MeasureBase>measure).find(solution), (<MeasureBase>measure).per_channel
        elif model.numbers is not None and (position := model.shortcuts.positions.get(names[i])) is not None:
            values, per_channel = model.at(position), model.shortcuts.declared[<Py_ssize_t>position].per_channel
        if values == NULL:
            return None
        price = as_list(price) if per_channel else price
        listed, part = per_channel and is_sequence(price) and len(price) == model._channels, 0
        for channel in range(model._channels if per_channel else 1):
            part += as_double(price[channel] if listed else price) * values[channel]
        total += part
    return total if isfinite(total) else None


ctypedef object (*Attempt)(object owner, Arguments args, tuple names)


@cython.final
cdef class Shortcut:
    """A method that tries a shortcut for calls with keywords alone, and otherwise runs its function."""

    cdef Vectorcall vectorcall
    cdef Attempt attempt
    cdef object function
    cdef dict __dict__

    def __get__(self, instance, owner):
        return self if instance is None else MethodType(self, instance)

    def __call__(self, /, *arguments, **keywords):
        return self.function(*arguments, **keywords)

    def __reduce__(self):
        return self.function.__qualname__


cdef object call_shortcut(PyObject* callable, Arguments args, size_t flags, PyObject* keywords):
    if PyVectorcall_NARGS(flags) == 1:
        answer = (<Shortcut>callable).attempt(<object>args[0], args + 1, <tuple>keywords if keywords != NULL else ())
        if answer is not None:
            return answer
    return PyObject_Vectorcall((<Shortcut>callable).function, args, flags, keywords)


def shortcut(method):
    cdef Shortcut made = Shortcut()
    made.vectorcall, made.function = call_shortcut, method
    made.attempt = (solve if method.__name__ == "solve" else replace if method.__name__ == "replace" else priced)
    # Cython cannot declare these. They let Python call the method without making a tuple, a dict or a bound method.
    (<Type*>Shortcut).tp_vectorcall_offset = <char*>&made.vectorcall - <char*><PyObject*>made
    (<Type*>Shortcut).tp_flags |= Py_TPFLAGS_HAVE_VECTORCALL | Py_TPFLAGS_METHOD_DESCRIPTOR
    return update_wrapper(made, method)
