"""Symmetric Gauss-Seidel, and BiCGSTAB (van der Vorst 1992) preconditioned by it in Eisenstat's (1981) form.

Since I - P = (I - F) + (I - B) - I, the product with A = (I - F)^-1 (I - P) (I - B)^-1 is two triangular solves: one
pass over the jumps. Adding the residual to x is then a sweep of symmetric Gauss-Seidel.

Vectors are padded with zeros to a multiple of LANES, so that sums run in independent lanes.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from ctmc._kernels.iteration.jumps cimport Jumps, pass_effort, pull, push
from ctmc._kernels.runtime.simd cimport padded
from ctmc._kernels.runtime.work cimport Work, release, take_zeros, tick


cdef enum:
    LANES = 4

cdef struct System:
    Work* work
    const Jumps* jumps
    bint is_flow
    const double* right
    const double* weights
    double* x
    double* residual
    double* spare
    Py_ssize_t length
    double goal  # the residual's norm is to get below goal + share * |x|
    double share
    int passes


cdef inline double total(const double* lane) noexcept nogil:
    return (lane[0] + lane[2]) + (lane[1] + lane[3])


cdef inline double norm(const System* system, const double* x) noexcept nogil:
    cdef double[LANES] lane = [0, 0, 0, 0]
    cdef double[LANES] largest = [0, 0, 0, 0]
    cdef const double* weights = system.weights
    cdef double size
    cdef Py_ssize_t i, k
    if weights == NULL:
        for i in range(system.length // LANES):
            for k in range(LANES):
                lane[k] += fabs(x[LANES * i + k])
        return total(lane)
    for i in range(system.length // LANES):
        for k in range(LANES):
            size = fabs(x[LANES * i + k]) * weights[LANES * i + k]
            lane[k] += size
            largest[k] = max(largest[k], size)
    return max(largest[0], largest[1], largest[2], largest[3]) + 0 * total(lane)  # The sum passes on a NaN.


cdef inline double dot(const System* system, const double* x, const double* y) noexcept nogil:
    cdef double[LANES] lane = [0, 0, 0, 0]
    cdef const double* weights = system.weights
    cdef Py_ssize_t i, k, at
    if weights == NULL:
        for i in range(system.length // LANES):
            for k in range(LANES):
                lane[k] += x[LANES * i + k] * y[LANES * i + k]
        return total(lane)
    for i in range(system.length // LANES):
        for k in range(LANES):
            at = LANES * i + k
            lane[k] += (x[at] * weights[at]) * (y[at] * weights[at])
    return total(lane)


cdef inline int multiply(System* system, const double* x, double* out) except -1 nogil:
    """Set out = A x = h + (I - F)^-1 (x - h), where h = (I - B)^-1 x. For x A, the two triangles change places."""
    cdef const Jumps* jumps = system.jumps
    cdef double* half = system.spare
    cdef Py_ssize_t i
    memcpy(half, x, system.length * sizeof(double))
    if system.is_flow:
        push(jumps.first, jumps.turn, half)
    else:
        pull(jumps.turn, jumps.end, half)
    for i in range(system.length):
        out[i] = x[i] - half[i]
    if system.is_flow:
        push(jumps.turn, jumps.end, out)
    else:
        pull(jumps.first, jumps.turn, out)
    for i in range(system.length):
        out[i] += half[i]
    system.passes += 1
    return tick(system.work, pass_effort(jumps))


cdef inline double true_residual(System* system) except -1 nogil:
    cdef Py_ssize_t i
    multiply(system, system.x, system.residual)
    for i in range(system.length):
        system.residual[i] = (0 if system.right == NULL else system.right[i]) - system.residual[i]
    return norm(system, system.residual)


cdef inline double enough(const System* system) noexcept nogil:
    return system.goal + system.share * norm(system, system.x)


cdef inline double sweep(System* system, double left, int least, int allowed) except -1 nogil:
    """Sweep at least so often, and on while each cuts the residual to 0.6. Takes and returns the residual's norm."""
    cdef double before = INFINITY
    cdef Py_ssize_t i
    while (least > 0 or left < 0.6 * before) and system.passes < allowed and left > enough(system):
        for i in range(system.length):
            system.x[i] += system.residual[i]
        before = left
        left = true_residual(system)
        least -= 1
    return left


cdef inline int bicgstab(System* system, double left, int patience, int allowed) except -1 nogil:
    """Stops when it seems done, breaks down, or has had no new best residual for `patience` passes."""
    cdef Py_ssize_t i, n = system.length
    cdef size_t scratch = system.work.serial
    cdef double* x = system.x
    cdef double* r = system.residual
    cdef double* shadow = <double*>take_zeros(system.work, 4.0 * n, sizeof(double))
    cdef double* p = shadow + n
    cdef double* v = p + n
    cdef double* t = v + n
    cdef double alpha = 1, omega = 1, rho = 1, beta, best = left, wanted = enough(system)
    cdef int best_at = system.passes
    memcpy(shadow, r, n * sizeof(double))
    while wanted < left < 1e10 * best and system.passes < min(allowed, best_at + patience):
        beta = alpha / omega / rho
        rho = dot(system, shadow, r)
        beta *= rho
        for i in range(n):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
        multiply(system, p, v)
        alpha = rho / dot(system, shadow, v)
        if not 0 < fabs(alpha) < INFINITY:
            break
        for i in range(n):
            r[i] -= alpha * v[i]
        multiply(system, r, t)
        omega = dot(system, t, t)
        omega = dot(system, t, r) / omega if omega > 0 else 0
        for i in range(n):
            x[i] += alpha * p[i] + omega * r[i]
            r[i] -= omega * t[i]
        left = norm(system, r)
        if left < best:
            best = left
            best_at = system.passes
        if left < 100 * wanted:
            wanted = enough(system)
    release(system.work, scratch)
    return 0


cdef int solve(Work* work, Equations equations, double* x, double tol, int allowed) except -1 nogil:
    """Improve x towards a solution of the equations, and return the passes used.

    It ends at a residual of `tol` times `right` (or times x), at rounding, or after about `allowed` passes.
    """
    cdef Py_ssize_t n = padded(equations.jumps.size)
    cdef size_t scratch = work.serial
    cdef double* saved = <double*>take_zeros(work, 3.0 * n, sizeof(double))
    cdef System system = System(
        work=work, jumps=equations.jumps, is_flow=equations.is_flow, right=equations.right, weights=equations.weights,
        x=x, residual=saved + n, spare=saved + 2 * n, length=n, goal=0, share=max(tol, DBL_EPSILON / 2), passes=0
    )
    if system.right != NULL:
        system.goal = tol * norm(&system, system.right)
        system.share = DBL_EPSILON / 2
    cdef int least = 2, patience = 60
    cdef double before, left = true_residual(&system)
    while True:
        before = left = sweep(&system, left, least, allowed)
        if not left > enough(&system) or system.passes >= allowed:
            break
        memcpy(saved, x, n * sizeof(double))
        bicgstab(&system, left, patience, allowed)
        left = true_residual(&system)
        # Against a strong drift BiCGSTAB can lose ground. Sweeps never do, and they carry the drift out.
        if not left < max(before, min(enough(&system), 1e3 * before)):
            memcpy(x, saved, n * sizeof(double))
            left = true_residual(&system)
        if left < before / 2:
            least = 0
        elif left < 15 * DBL_EPSILON * norm(&system, x):
            break
        else:
            least = patience
            patience = min(2 * patience, allowed)
    release(work, scratch)
    return system.passes
