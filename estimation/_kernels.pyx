# cython: boundscheck=False, wraparound=False, cdivision=True
# distutils: extra_compile_args = -O3
"""The ordinary case of the mathematics that every step needs, compiled.

Each function names its twin, which is the numpy code that defines it and that calls it. A kernel
takes plain arrays of doubles whose shapes agree. For anything else, and for a matrix that is not
finite or not well enough conditioned, it returns None or False, and the twin does the work. So
every refusal, every error message and the whole square-root path exist only in the twins.
"""

cimport numpy as cnp

include "_dense.pxi"

cnp.import_array()


# Arrays


cdef inline double* data(array) noexcept:
    return <double*>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline Size length(array) noexcept:
    """The length of an array's first axis, or 0 for anything else."""
    if not cnp.PyArray_CheckExact(array) or cnp.PyArray_NDIM(<cnp.ndarray>array) == 0:
        return 0
    return cnp.PyArray_DIM(<cnp.ndarray>array, 0)


cdef object checked(value, Size rows, Size columns=-1):
    """Return a vector or matrix of doubles with this shape, stored row by row, or else None."""
    if rows == 0 or columns == 0 or length(value) != rows:
        return None
    cdef cnp.ndarray array = <cnp.ndarray>value
    if cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE or not cnp.PyArray_ISNOTSWAPPED(array):
        return None
    if cnp.PyArray_NDIM(array) != (1 if columns < 0 else 2):
        return None
    if columns > 0 and cnp.PyArray_DIM(array, 1) != columns:
        return None
    # Copying keeps the last bits of a result independent of how its arguments were stored.
    return array if cnp.PyArray_ISCARRAY_RO(array) else cnp.PyArray_NewCopy(array, cnp.NPY_CORDER)


cdef inline object new(Size rows, Size columns=-1):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_SimpleNew(1 if columns < 0 else 2, shape, cnp.NPY_DOUBLE)


# Tests of a matrix


def is_well_conditioned(M, double least):
    """The twin is `factored.is_well_conditioned`."""
    cdef Size n = length(M)
    M = checked(M, n, n)
    if M is None:
        return False
    work = new(n * n)
    return is_definite_with(data(M), n, -least, data(work))


def is_covariance(M, double round_off):
    """Whether M is exactly symmetric, and semidefinite. The twin is `linalg.is_semidefinite`."""
    cdef Size n = length(M)
    M = checked(M, n, n)
    return M is not None and _is_covariance(data(M), n, round_off)


def is_pair(content, Size n, double round_off):
    """Whether a message is a vector and a covariance. The twin is `gaussian._vector_and_matrix`."""
    if not isinstance(content, tuple) or len(content) != 2 or checked(content[0], n) is None:
        return False
    M = checked(content[1], n, n)
    return M is not None and _is_covariance(data(M), n, round_off)


cdef bint _is_covariance(const double* M, Size n, double round_off) except -1:
    cdef Size i, j
    for i in range(n):
        for j in range(i):
            if M[i * n + j] != M[j * n + i]:
                return False
        if M[i * n + i] == 0:
            for j in range(n):
                if M[i * n + j] != 0:
                    return False
    work = new(n * n)
    return is_dominant(M, n, data(work)) or is_definite_with(M, n, round_off, data(work))


def nees(error, P, double least):
    """The twin is `accuracy.nees`."""
    cdef Size n = length(error)
    error = checked(error, n)
    P = checked(P, n, n)
    if error is None or P is None:
        return None
    work = new(2 * n * n + n)
    cdef double* U = data(work)
    cdef double* white = U + n * n
    copy(U, data(P), n * n)
    if not factor(U, n):
        return None
    # With a unit diagonal, the least eigenvalue is over the determinant divided by e = 2.718.
    cdef double determinant = 1
    cdef Size i
    for i in range(n):
        determinant *= U[i * n + i] * U[i * n + i] / data(P)[i * n + i]
    if determinant < 10 * least and not is_definite_with(data(P), n, -least, white + n):
        return None
    copy(white, data(error), n)
    solve_lower(U, white, n, 1)
    return dot(white, white, n) / n


# The Kalman filter


def predict(estimate, A, Q, double least):
    """The twin is `kalman.predict`."""
    x, P = estimate
    cdef Size n = length(x)
    x = checked(x, n)
    P = checked(P, n, n)
    A = checked(A, n, n)
    Q = checked(Q, n, n)
    if x is None or P is None or A is None or Q is None:
        return None
    work = new(n * n)
    mean = new(n)
    covariance = new(n, n)
    # P ← A P A' + Q
    copy(data(covariance), data(Q), n * n)
    multiply(data(work), 1, data(A), b"N", data(P), b"N", 0, n, n, n)
    multiply(data(covariance), 1, data(work), b"N", data(A), b"T", 1, n, n, n)
    symmetrise(data(covariance), n)
    if least > 1e-3 or not is_dominant(data(covariance), n, data(work)):
        if not is_definite_with(data(covariance), n, -least, data(work)):
            return None
    apply(data(mean), data(A), data(x), n, n)
    return mean, covariance


def update(x, P, z, H, double limit):
    """The twin is `kalman.plain_update`."""
    cdef Size n = length(x)
    cdef Size p = length(z)
    x = checked(x, n)
    P = checked(P, n, n)
    z = checked(z, p)
    H = checked(H, p, n)
    if x is None or P is None or z is None or H is None:
        return None
    work = new(2 * n * n + p * n + p * p + p)
    cdef double* F = data(work)
    cdef double* FP = F + n * n
    cdef double* Kt = FP + n * n
    cdef double* S = Kt + p * n
    cdef double* surplus = S + p * p
    cdef Size i
    # K' = S⁻¹ H P, where S = H P H' + I
    multiply(Kt, 1, data(H), b"N", data(P), b"T", 0, p, n, n)
    set_identity(S, p)
    multiply(S, 1, Kt, b"N", data(H), b"T", 1, p, n, p)
    for i in range(p):
        if not 0 < S[i * p + i] <= limit:
            return None
    if p == 1:
        for i in range(n):
            Kt[i] /= S[0]
    elif factor(S, p):
        solve_lower(S, Kt, p, n)
        solve_upper(S, Kt, p, n)
    else:
        return None
    # P ← F P F' + K K', with F = I − K H
    covariance = new(n, n)
    set_identity(F, n)
    multiply(F, -1, Kt, b"T", data(H), b"N", 1, n, p, n)
    multiply(FP, 1, F, b"N", data(P), b"N", 0, n, n, n)
    multiply(data(covariance), 1, Kt, b"T", Kt, b"N", 0, n, p, n)
    multiply(data(covariance), 1, FP, b"N", F, b"T", 1, n, n, n)
    symmetrise(data(covariance), n)
    # x ← x − K (H x − z)
    for i in range(p):
        surplus[i] = dot(data(H) + i * n, data(x), n) - data(z)[i]
    mean = new(n)
    memset(data(mean), 0, n * sizeof(double))
    subtract_rows(data(mean), n, surplus, 1, Kt, n, p)
    for i in range(n):
        data(mean)[i] += data(x)[i]
    return mean, covariance


def add_information(x, P, eta, S):
    """The twin is `kalman.plain_add_information`."""
    cdef Size n = length(x)
    x = checked(x, n)
    P = checked(P, n, n)
    eta = checked(eta, n)
    S = checked(S, n, n)
    if x is None or P is None or eta is None or S is None:
        return None
    work = new(2 * n * n + n)
    covariance = new(n, n)
    cdef double* U = data(work)
    cdef double* V = U + n * n
    cdef double* residual = V + n * n
    cdef Size i
    # With P = U'U and I + U S U' = V'V, (P⁻¹ + S)⁻¹ is X'X, where X = V'⁻¹ U.
    copy(U, data(P), n * n)
    if not factor(U, n):
        return None
    for i in range(n):
        memset(U + i * n, 0, i * sizeof(double))
    set_identity(V, n)
    multiply(data(covariance), 1, U, b"N", data(S), b"N", 0, n, n, n)
    multiply(V, 1, data(covariance), b"N", U, b"T", 1, n, n, n)
    if not factor(V, n):
        return None
    solve_lower(V, U, n, n)
    multiply(data(covariance), 1, U, b"T", U, b"N", 0, n, n, n)
    symmetrise(data(covariance), n)
    # x ← x + P (η − S x)
    for i in range(n):
        residual[i] = data(eta)[i] - dot(data(S) + i * n, data(x), n)
    mean = new(n)
    for i in range(n):
        data(mean)[i] = data(x)[i] + dot(data(covariance) + i * n, residual, n)
    return mean, covariance


# Information pairs


def invert(v, M, double least_pivot, bint by_solving):
    """Return (M⁻¹ v, M⁻¹). The twins are `Information.of` and `Information.estimate`.

    Each squared pivot must be over `least_pivot` times its diagonal entry. M⁻¹ v is found from the
    factors if `by_solving` is set, and otherwise as a product.
    """
    cdef Size n = length(v)
    v = checked(v, n)
    M = checked(M, n, n)
    if v is None or M is None:
        return None
    work = new(n * n)
    vector = new(n)
    inverse = new(n, n)
    cdef double* U = data(inverse)
    cdef const double* entries = data(M)
    cdef Size i, j
    for i in range(n):
        for j in range(i, n):
            U[i * n + j] = entries[j * n + i]  # The twins read the lower triangle.
    if not factor(U, n):
        return None
    for i in range(n):
        if not U[i * n + i] * U[i * n + i] > least_pivot * entries[i * n + i]:
            return None
    if by_solving:
        copy(data(vector), data(v), n)
        solve_lower(U, data(vector), n, 1)
        solve_upper(U, data(vector), n, 1)
    invert_factored(U, n, data(work))
    if not by_solving:
        apply(data(vector), U, data(v), n, n)
    return vector, inverse


def add_pairs(first, second, double weight):
    """Return first + weight × second. The twins are the operators of `Information`."""
    total = scale_pair(first, 1)
    return total if total is not None and _add_pair(total, second, weight) else None


cpdef tuple scale_pair(pair, double weight):
    """Return weight × pair. The twin is `Information.__mul__`."""
    eta, Y = pair
    cdef Size n = length(eta)
    eta = checked(eta, n)
    Y = checked(Y, n, n)
    if eta is None or Y is None:
        return None
    vector = new(n)
    matrix = new(n, n)
    set_multiple(data(vector), data(eta), weight, n)
    set_multiple(data(matrix), data(Y), weight, n * n)
    return vector, matrix


def average_pairs(neighbours, own, heard):
    """The twin is `Weights.average`, with which this agrees to the last bit."""
    cdef double given = 0
    cdef list terms = []
    if type(neighbours) is not dict:
        return None
    for name, weight in (<dict>neighbours).items():
        if name in heard:
            pair = heard[name]
            if type(pair) is not type(own) or type(weight) is not float:
                return None
            given += <double>weight
            terms.append((pair, weight))
    total = scale_pair(own, 1 - given)
    if total is None:
        return None
    for pair, weight in terms:
        if not _add_pair(total, pair, weight):
            return None
    return total


cdef bint _add_pair(tuple total, pair, double weight) except -1:
    """Add to what `scale_pair` made. Return False if the pair does not fit it."""
    if not isinstance(pair, tuple) or len(pair) != 2:
        return False
    cdef Size n = length(total[0])
    eta = checked(pair[0], n)
    Y = checked(pair[1], n, n)
    if eta is None or Y is None:
        return False
    add_multiple(data(total[0]), data(eta), weight, n)
    add_multiple(data(total[1]), data(Y), weight, n * n)
    return True


# Readings


def whiten(readings, sensors, rank):
    """Return z and H for one or more complete readings. The twin is `Model.observation`."""
    cdef list parts = []
    cdef Size total = 0
    cdef Size n = 0
    cdef Size p
    for name, y in readings.items():
        whitening = sensors[name]._whitening
        if whitening is None:
            return None
        W, H = whitening
        p = length(H)
        if p and not parts:
            n = cnp.PyArray_SIZE(<cnp.ndarray>H) // p
        y = checked(y, p)
        W = checked(W, p, p)
        H = checked(H, p, n)
        if y is None or W is None or H is None or not is_finite(data(y), p):
            return None
        parts.append((rank[name], y, W, H))
        total += p
    if not parts:
        return None
    parts.sort()
    z = new(total)
    rows = new(total, n)
    cdef Size row = 0
    for _, y, W, H in parts:
        p = length(y)
        apply(data(z) + row, data(W), data(y), p, p)
        copy(data(rows) + row * n, data(H), p * n)
        row += p
    return z, rows


def information_vector(y, W, H, Size n):
    """Return H' W y for a complete reading. The twin is `Sensor.information`."""
    cdef Size p = length(y)
    y = checked(y, p)
    W = checked(W, p, p)
    H = checked(H, p, n)
    if y is None or W is None or H is None or not is_finite(data(y), p):
        return None
    s = new(n)
    memset(data(s), 0, n * sizeof(double))
    cdef Size i
    for i in range(p):
        add_multiple(data(s), data(H) + i * n, dot(data(W) + i * p, data(y), p), n)
    return s
