"""What arrives: cells, payments, and the sums that turn payments into cells."""
