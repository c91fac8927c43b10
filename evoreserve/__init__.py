"""Streaming claims reserving. This package is the only public import."""
