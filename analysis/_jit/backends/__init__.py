"""This package implements lanes twice: for LLVM, and in NumPy for NUMBA_DISABLE_JIT=1."""

#: The numbers in one set of lanes. Eight doubles fill the widest vector register, and a cache line.
WIDTH = 8
#: Arrays start on a cache line, so that no set of lanes straddles two.
LINE_BYTES = 64
