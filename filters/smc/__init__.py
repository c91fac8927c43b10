"""Sequential Monte Carlo: particles, resampling and the marginal filter."""
