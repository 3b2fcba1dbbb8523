# Dense linear algebra for _kernels.pyx, on matrices that are stored row by row.
#
# Nothing here checks a size. For small matrices a call to BLAS or LAPACK costs more than its
# arithmetic, so those are done in loops.

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

ctypedef Py_ssize_t Size

cdef enum:
    MOST_LOOPED_PRODUCTS = 216  # multiplications in a product of matrices
    MOST_LOOPED_SOLVE = 32  # rows of a triangular system
    MOST_LOOPED_FACTOR = 44  # rows of a matrix that is factored
    MOST_LOOPED_INVERSE = 64  # rows of a matrix that is inverted


cdef inline double dot(const double* a, const double* b, Size n) noexcept:
    cdef double total = 0
    cdef Size i
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline void scale(double* row, double factor, Size n) noexcept:
    cdef Size i
    for i in range(n):
        row[i] *= factor


cdef inline void set_multiple(double* y, const double* x, double factor, Size n) noexcept:
    cdef Size i
    for i in range(n):
        y[i] = factor * x[i]


cdef inline void add_multiple(double* y, const double* x, double factor, Size n) noexcept:
    cdef Size i
    for i in range(n):
        y[i] += factor * x[i]


cdef inline bint is_finite(const double* x, Size n) noexcept:
    cdef Size i
    for i in range(n):
        if not isfinite(x[i]):
            return False
    return True


cdef inline void apply(double* y, const double* M, const double* x, Size rows, Size n) noexcept:
    """y ← M x"""
    cdef Size i
    for i in range(rows):
        y[i] = dot(M + i * n, x, n)


cdef inline void subtract_rows(
    double* row, Size width, const double* weights, Size gap, const double* M, Size n, Size count
) noexcept:
    """row[:width] −= Σ weights[k gap] M[k, :width] over k < count, where M has n columns."""
    # Several sums at once stay in registers, and do not wait for each other.
    cdef double sums[8]
    cdef Size i, k
    cdef Size j = 0
    while j + 8 <= width:
        for i in range(8):
            sums[i] = row[j + i]
        for k in range(count):
            for i in range(8):
                sums[i] -= weights[k * gap] * M[k * n + j + i]
        for i in range(8):
            row[j + i] = sums[i]
        j += 8
    if j + 4 <= width:
        for i in range(4):
            sums[i] = row[j + i]
        for k in range(count):
            for i in range(4):
                sums[i] -= weights[k * gap] * M[k * n + j + i]
        for i in range(4):
            row[j + i] = sums[i]
        j += 4
    while j < width:
        sums[0] = row[j]
        for k in range(count):
            sums[0] -= weights[k * gap] * M[k * n + j]
        row[j] = sums[0]
        j += 1


cdef void multiply(
    double* Z, double sign, const double* X, char x_form, const double* Y, char y_form,
    double keep, int rows, int inner, int columns,
) noexcept:
    """Z ← sign X Y + keep Z, where keep is 0 or 1. The form b"T" transposes X or Y first."""
    cdef int x_width = rows if x_form == b"T" else inner
    cdef int y_width = inner if y_form == b"T" else columns
    if <double>rows * inner * columns > MOST_LOOPED_PRODUCTS:
        # BLAS reads by columns, so it computes Z' = Y' X'.
        dgemm(
            &y_form, &x_form, &columns, &rows, &inner, &sign,
            <double*>Y, &y_width, <double*>X, &x_width, &keep, Z, &columns,
        )
        return
    cdef Size x_down = 1 if x_form == b"T" else x_width
    cdef Size x_across = x_width if x_form == b"T" else 1
    cdef Size y_down = 1 if y_form == b"T" else y_width
    cdef Size y_across = y_width if y_form == b"T" else 1
    cdef Size i, j, k
    cdef double total
    for i in range(rows):
        for j in range(columns):
            total = 0
            for k in range(inner):
                total += X[i * x_down + k * x_across] * Y[k * y_down + j * y_across]
            Z[i * columns + j] = sign * total + (Z[i * columns + j] if keep else 0)


cdef inline void copy(double* target, const double* source, Size count) noexcept:
    memcpy(target, source, count * sizeof(double))


cdef inline void set_identity(double* M, Size n) noexcept:
    cdef Size i
    memset(M, 0, n * n * sizeof(double))
    for i in range(n):
        M[i * n + i] = 1


cdef inline void symmetrise(double* M, Size n) noexcept:
    """M ← (M + M') / 2, which is symmetric to the last bit."""
    cdef Size i, j
    for i in range(n):
        for j in range(i):
            M[i * n + j] = M[j * n + i] = 0.5 * M[i * n + j] + 0.5 * M[j * n + i]


cdef bint factor(double* U, Size n) noexcept:
    """Replace the upper triangle of M by Cholesky's U, with U'U = M.

    Return whether M is finite and positive definite. The lower triangle is not read or changed.
    """
    cdef Size i
    cdef double* row
    cdef int size = n
    cdef int failed = 0
    if n > MOST_LOOPED_FACTOR:
        dpotrf(b"L", &size, U, &size, &failed)
        for i in range(n):
            failed |= not 0 < U[i * n + i] < INFINITY
        return not failed
    for i in range(n):
        row = U + i * n + i
        subtract_rows(row, n - i, U + i, n, U + i, n, i)
        if not 0 < row[0] < INFINITY:
            return False
        row[0] = sqrt(row[0])
        scale(row + 1, 1 / row[0], n - i - 1)
    return True


cdef bint is_definite_with(const double* M, Size n, double margin, double* work) noexcept:
    """Whether M is positive definite, once each variance v is v (1 + margin), or 1 if it is 0."""
    cdef Size i
    copy(work, M, n * n)
    for i in range(n):
        work[i * n + i] = M[i * n + i] * (1 + margin) if M[i * n + i] != 0 else 1
    return factor(work, n)


cdef bint is_dominant(const double* M, Size n, double* sums) noexcept:
    """Whether each diagonal entry of a symmetric M clearly exceeds the rest of its column together.

    By Gershgorin's theorem, M scaled to a unit diagonal then has no eigenvalue below 0.001. This
    takes n² operations, where factoring takes n³/3.
    """
    cdef Size i, j
    memset(sums, 0, n * sizeof(double))
    for i in range(n):
        for j in range(n):
            sums[j] += fabs(M[i * n + j])
    for i in range(n):
        if not sums[i] < 1.999 * M[i * n + i] < INFINITY:
            return False
    return True


cdef void solve_lower(const double* U, double* B, int n, int columns) noexcept:
    """B ← U'⁻¹ B"""
    cdef double one = 1
    cdef Size i
    if n > MOST_LOOPED_SOLVE:
        dtrsm(b"R", b"L", b"T", b"N", &columns, &n, &one, <double*>U, &n, B, &columns)
        return
    for i in range(n):
        subtract_rows(B + i * columns, columns, U + i, n, B, columns, i)
        scale(B + i * columns, 1 / U[i * n + i], columns)


cdef void solve_upper(const double* U, double* B, int n, int columns) noexcept:
    """B ← U⁻¹ B"""
    cdef double one = 1
    cdef double* row
    cdef Size i
    if n > MOST_LOOPED_SOLVE:
        dtrsm(b"R", b"L", b"N", b"N", &columns, &n, &one, <double*>U, &n, B, &columns)
        return
    for i in range(n - 1, -1, -1):
        row = B + i * columns
        subtract_rows(row, columns, U + i * n + i + 1, 1, row + columns, columns, n - i - 1)
        scale(row, 1 / U[i * n + i], columns)


cdef void invert_factored(double* U, Size n, double* W) noexcept:
    """Replace U by the whole of (U'U)⁻¹, which is symmetric to the last bit. W is work space."""
    cdef Size i, j
    cdef int size = n
    cdef int failed = 0
    if n > MOST_LOOPED_INVERSE:
        dpotri(b"L", &size, U, &size, &failed)
        for i in range(n):
            for j in range(i):
                U[i * n + j] = U[j * n + i]
        return
    # W = U'⁻¹ is lower triangular, so each block of its columns starts at the diagonal.
    set_identity(W, n)
    for i in range(n):
        for j in range(0, i, 8):
            subtract_rows(
                W + i * n + j, min(8, n - j), U + j * n + i, n, W + j * n + j, n, i - j
            )
        scale(W + i * n, 1 / U[i * n + i], i + 1)
    # (U'U)⁻¹ = W'W
    memset(U, 0, n * n * sizeof(double))
    for i in range(n):
        subtract_rows(U + i * n, min(n, (i + 4) & ~3), W + i * n + i, n, W + i * n, n, n - i)
        for j in range(i + 1):
            U[i * n + j] = U[j * n + i] = 0 - U[i * n + j]
