"""How our own interpreters are set up."""

# BLAS starts a thread for every core in every process, unless told otherwise before it loads.
ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

# New objects between runs of the garbage collector. Reports and fates are many, and have no cycles.
RARE_COLLECTIONS = 20_000
