"""Read claims data as actuaries keep it, into one event a portfolio."""
