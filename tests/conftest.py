import os

# Tests run side by side, one to a core; those of threads ask for them by name.
os.environ.setdefault("OMP_NUM_THREADS", "1")
