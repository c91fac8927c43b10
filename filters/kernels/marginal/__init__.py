"""The kernels of the marginal filter."""
