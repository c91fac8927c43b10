"""Stored portfolios: each event is committed once, and the state is recovered from the log."""
