"""Read claims data as actuaries keep it, into one event a portfolio."""

from stream.reading.options import ReadOptions
from stream.reading.table import Reading, read_table

__all__ = ["ReadOptions", "Reading", "read_table"]
