"""What kernels stand on: compilation, threads, machine vectors and random numbers."""
