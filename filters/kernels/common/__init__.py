"""Kernels that every filter uses: resampling, the Tweedie distribution and scenarios."""
