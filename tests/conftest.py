import os

# Small matrices gain nothing from threads, and parallel test workers would fight over them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
