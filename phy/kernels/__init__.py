"""What compiled kernels are built from: the JIT, SIMD vectors, small matrices, the FFT, threads."""
