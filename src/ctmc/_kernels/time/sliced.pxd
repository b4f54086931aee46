from ctmc._kernels.runtime.work cimport Csr, Work


cdef enum:
    SLICE = 8  # rows that are worked on side by side
    WINDOW = 256  # rows are sorted by length within runs of so many

# One step of a uniformised chain on the states that can be reached, each at its own position.
cdef struct Sliced:
    int size  # positions in use
    Py_ssize_t length  # of a vector: `size` rounded up to whole slices
    int* states  # at each position
    int depth  # the most jumps that any state is from the seeds
    int* reach  # reach[k] slices hold every state that is at most k jumps from the seeds, for k up to `depth`
    double rate  # of uniformisation
    double* stay  # the diagonal
    Py_ssize_t* starts  # of each slice in the next two, where its rows take turns, padded with zeros to equal length
    double* chances
    unsigned* sources

cdef int transpose(Work* work, const Csr* chain, const unsigned char* stopped, Csr* reverse) except -1 nogil
cdef int arrange(Work* work, const Csr* flow, const double* exit_rate, const double* seeds, double least_rate,
                 Sliced* step) except -1 nogil
cdef int advance(const Sliced* step, const double* old, const double* source, double* new, int first,
                 int last) except -1 nogil
