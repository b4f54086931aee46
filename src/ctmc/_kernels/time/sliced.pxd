from ctmc._kernels.runtime.work cimport Csr, Work


cdef enum:
    SLICE = 8  # rows that are worked on side by side
    WINDOW = 256  # rows are sorted by length within runs of this many

# The matrix P of a uniformised chain, in sliced ELLPACK form. Only the states that can be reached have a position.
cdef struct Sliced:
    int size  # positions in use
    Py_ssize_t length  # of a vector: `size` rounded up to whole slices
    int* states  # at each position
    int depth  # the most jumps that any state is from the seeds
    int* slices_within  # [k up to depth]: how many slices hold all the states within k jumps of the seeds
    double rate  # of uniformisation
    double* diagonal  # of P
    Py_ssize_t* starts  # where each slice begins in `chances` and `sources`
    double* chances  # The rows of a slice are interleaved, and padded with zeros to equal length.
    unsigned* sources  # the position that each of those entries comes from
    int* runs  # NULL, or in place of `sources`: the entries of a slice come in runs of SLICE consecutive positions

cdef int transpose(Work* work, const Csr* chain, const unsigned char* stopped, Csr* reverse) except -1 nogil
cdef int arrange(Work* work, const Csr* flow, const double* exit_rate, const double* seeds, double least_rate,
                 Sliced* step) except -1 nogil
# A run may stick out of `old` by up to SLICE entries at either end, which must be finite.
cdef int advance(const Sliced* step, const double* old, const double* forcing, double* new, int first,
                 int last) except -1 nogil
