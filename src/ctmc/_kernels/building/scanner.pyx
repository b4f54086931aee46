"""Splits lines of text into their numbers and their shapes, as `_fallback/scanner.py` describes.

It keeps the GIL, which Python's correctly rounded and locale-free conversion needs, so callers give it small blocks.
"""

from cpython.conversion cimport PyOS_string_to_double
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.math cimport NAN
from libc.string cimport memcmp, memcpy, memset

import numpy as np


cdef enum:
    WORD, MARK, BLANK, LINE_END  # kinds of character

cdef enum:
    SHAPE, LINE, FIRST_NUMBER, NUMBER_COUNT  # the rows of the table

cdef enum:
    EXACT_DIGITS = 15  # A double holds every whole number of this many digits.
    CACHE_SIZE = 1024

cdef unsigned char[256] KIND
for character in ":,;=!()[]":
    KIND[ord(character)] = MARK
KIND[<int>c" "] = KIND[<int>c"\t"] = BLANK
KIND[<int>c"\n"] = LINE_END

ctypedef const unsigned char* Text

# Most chains have few distinct rates, and looking one up is several times quicker than converting it.
cdef struct Cached:
    Text start
    Py_ssize_t length
    double value


cdef inline Text past_digits(Text at) noexcept:
    while c"0" <= at[0] <= c"9":
        at += 1
    return at


cdef inline bint is_decimal(Text start, Text end) noexcept:
    cdef Text digits = start + (start[0] == c"+" or start[0] == c"-")
    cdef Text at = past_digits(digits)
    cdef bint point = at[0] == c"."
    if point:
        at = past_digits(at + 1)
    if at - digits == point:
        return False
    if at[0] == c"e" or at[0] == c"E":
        digits = at + 1 + (at[1] == c"+" or at[1] == c"-")
        return digits < end and past_digits(digits) == end
    return at == end


cdef inline bint is_fraction(Text start, Text end) noexcept:
    cdef Text digits = start + (start[0] == c"+" or start[0] == c"-")
    cdef Text bar = past_digits(digits)
    return digits < bar < end - 1 and bar[0] == c"/" and past_digits(bar + 1) == end


cdef double quotient(bytes fraction):
    above, below = fraction.split(b"/")
    try:
        return int(above) / int(below)
    except (ArithmeticError, ValueError):
        return NAN


def scan(str text):
    """Return the distinct shapes, a table [4, line] for the lines that are not blank, and all the numbers."""
    cdef Py_ssize_t length, size, last_size = 0, lines = 0, count = 0, first, row = 0
    cdef Text start, at = <Text>PyUnicode_AsUTF8AndSize(text, &length)
    cdef Text stop = at + length
    if not length or at[length - 1] != c"\n":  # The line end stops every loop below.
        raise ValueError("the text must end with a line end")
    table_array, number_array = np.empty((4, length // 2 + 1), np.int32), np.empty(length // 2 + 1)
    cdef int[:, ::1] table = table_array
    cdef double[::1] numbers = number_array
    cdef char[:, ::1] room = np.empty((2, 2 * length), np.int8)  # "0.0" is longer than ".5".
    cdef char* shape = &room[0, 0]
    cdef char* last_shape = &room[1, 0]
    cdef char* unused
    cdef dict shapes = {}
    cdef int code = 0
    cdef unsigned long long whole
    cdef Cached[CACHE_SIZE] cache
    cdef Cached* slot
    memset(cache, 0, sizeof(cache))

    while at < stop:
        size, first = 0, count
        while at[0] != c"\n":
            if KIND[at[0]] != WORD:
                if KIND[at[0]] == MARK or (size and shape[size - 1] != c" "):
                    shape[size] = at[0] if KIND[at[0]] == MARK else <unsigned char>c" "
                    size += 1
                at += 1
                continue
            start, whole = at, 0
            while c"0" <= at[0] <= c"9":
                whole = 10 * whole + (at[0] - c"0")
                at += 1
            if KIND[at[0]] != WORD:
                numbers[count] = (
                    whole if at - start <= EXACT_DIGITS else PyOS_string_to_double(<char*>start, &unused, NULL)
                )
                shape[size] = c"0"
                size += 1
                count += 1
                continue
            while KIND[at[0]] == WORD:  # The word is not a whole number, so `whole` goes on as its hash.
                whole = 31 * whole + at[0]
                at += 1
            slot = &cache[whole % CACHE_SIZE]
            if slot.length == at - start and not memcmp(slot.start, start, slot.length):
                pass
            elif is_decimal(start, at):
                slot.start, slot.length = start, at - start
                slot.value = PyOS_string_to_double(<char*>start, &unused, NULL)
            elif is_fraction(start, at):
                slot[0] = Cached(start=start, length=at - start, value=quotient(start[:at - start]))
            else:
                memcpy(shape + size, start, at - start)
                size += at - start
                continue
            numbers[count] = slot.value
            memcpy(shape + size, b"0.0", 3)
            size += 3
            count += 1

        if size:
            size -= shape[size - 1] == c" "
            if size != last_size or memcmp(shape, last_shape, size):
                code = shapes.setdefault(shape[:size], len(shapes))
                shape, last_shape, last_size = last_shape, shape, size
            table[<int>SHAPE, lines], table[<int>LINE, lines] = code, row
            table[<int>FIRST_NUMBER, lines], table[<int>NUMBER_COUNT, lines] = first, count - first
            lines += 1
        at += 1
        row += 1
    return [key.decode() for key in shapes], table_array[:, :lines], number_array[:count]
