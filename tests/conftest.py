import os

# Tests run side by side, and PyTorch's idle threads would spin on each other's cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
