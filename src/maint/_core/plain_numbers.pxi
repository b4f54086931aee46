# Part of compiled_front.pyx: from Python's and NumPy's scalars, and flat lists of them, to doubles and back.

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.number cimport PyNumber_Index
from cpython.object cimport PyObject
from cpython.sequence cimport PySequence_Fast_GET_SIZE, PySequence_Fast_ITEMS
from libc.math cimport NAN, fabs, isfinite, isnan
from libc.string cimport memcpy

from maint._core.solver cimport is_count

import numpy as np


cdef struct Declared:
    int overall_before, per_channel_before  # the parameters of each kind that come before this one
    int rival  # the position of the parameter that drops this one when it is set, or -1
    bint per_channel, whole, required
    double low, high, default

# What follows Python's header in a NumPy array. Every compiled user of NumPy relies on it, and is_as_known() checks it.
cdef struct Array:
    char* data
    int ndim
    Py_ssize_t* shape
    Py_ssize_t* strides
    PyObject* base
    PyObject* dtype

cdef object DOUBLES = np.dtype(np.float64), INTEGERS = np.dtype(np.int64)
cdef object empty = np.empty, ndarray = np.ndarray, float64 = np.float64, int64 = np.int64
cdef frozenset NUMPY_INTEGERS = frozenset(np.dtype(code).type for code in "bhilqBHILQ")
cdef frozenset NUMPY_FLOATS = frozenset([np.float16, np.float32])


cdef inline double as_double(value) except? -1:
    """A plain number as a double, or NaN for anything else."""
    cdef int overflow = 0
    cdef long long whole
    kind = type(value)
    if kind is float or kind is float64:
        return PyFloat_AS_DOUBLE(value)
    if kind is not int:
        if kind is not int64 and kind not in NUMPY_INTEGERS:
            return <double>value if kind in NUMPY_FLOATS else NAN
        value = PyNumber_Index(value)
    whole = PyLong_AsLongLongAndOverflow(value, &overflow)
    return <double>whole if not overflow and fabs(whole) < 9e15 else NAN


cdef inline Array* inside(array) noexcept:
    return <Array*>(<PyObject*>array + 1)


cdef bint is_as_known() except -1:
    sample = np.empty(6)[::2]
    cdef const Array* array = inside(sample)
    return (
        <size_t>array.data == sample.__array_interface__["data"][0] and array.dtype == <PyObject*>DOUBLES
        and array.ndim == 1 and array.shape[0] == 3 and array.strides[0] == 16
    )


cdef bint KNOWN = is_as_known()


cdef inline bint is_plain_array(value) noexcept:
    """Whether this is a flat array of doubles or of 64-bit integers, which can be read in place."""
    return KNOWN and type(value) is ndarray and inside(value).ndim == 1 and (
        inside(value).dtype == <PyObject*>DOUBLES or inside(value).dtype == <PyObject*>INTEGERS
    )


cdef inline double item_of(const Array* array, Py_ssize_t index) noexcept:
    """As as_double(). The item need not be aligned."""
    cdef double number
    cdef long long whole
    memcpy(&number, array.data + index * array.strides[0], sizeof(double))
    if array.dtype == <PyObject*>DOUBLES:
        return number
    memcpy(&whole, &number, sizeof(double))
    return <double>whole if fabs(whole) < 9e15 else NAN


cdef inline object as_array(const double* numbers, Py_ssize_t count):
    if not KNOWN:
        return np.array([number for number in numbers[:count]])
    array = empty(count)
    memcpy(inside(array).data, numbers, count * sizeof(double))
    return array


cdef inline object as_list(value):
    """A list or tuple of the items of a flat sequence, and anything else as it is."""
    return value.tolist() if type(value) is ndarray and value.ndim == 1 else value


cdef inline bint is_sequence(value) noexcept:
    return type(value) is list or type(value) is tuple


cdef inline double* doubles(bytes numbers) noexcept:
    return <double*>PyBytes_AS_STRING(numbers)


cdef inline bytes room_for(Py_ssize_t count):
    return PyBytes_FromStringAndSize(NULL, count * sizeof(double))


cdef inline Py_ssize_t width_of(const Declared* declared, int channels) noexcept:
    return channels if declared.per_channel else 1


cdef inline void fill(double* numbers, Py_ssize_t count, double number) noexcept:
    cdef Py_ssize_t i
    for i in range(count):
        numbers[i] = number


cdef inline object as_object(const Declared* declared, double number):
    if declared.whole and isfinite(number):
        return <long long>number
    return number


cdef inline bint read(const Declared* declared, value, int channels, double* numbers) except -1:
    """Write a parameter's value as doubles. Returns whether it is plain and allowed."""
    cdef Py_ssize_t i, count = 1
    cdef PyObject* alone = <PyObject*>value
    cdef PyObject** items = &alone
    if value is None:
        fill(numbers, width_of(declared, channels), NAN)
        return not declared.required and isnan(declared.default)
    if declared.per_channel and is_sequence(value):
        items, count = PySequence_Fast_ITEMS(value), PySequence_Fast_GET_SIZE(value)
    elif declared.per_channel and is_plain_array(value):
        items, count = NULL, inside(value).shape[0]
    if count != 1 and (count != channels or count == 0):
        return False
    for i in range(count):
        numbers[i] = as_double(<object>items[i]) if items != NULL else item_of(inside(value), i)
        if not declared.low <= numbers[i] <= declared.high or (declared.whole and not is_count(numbers[i])):
            return False
    fill(numbers + count, width_of(declared, channels) - count, numbers[0])  # One number stands for all channels.
    return True
