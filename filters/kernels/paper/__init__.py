"""The kernels of the paper's two filters."""
