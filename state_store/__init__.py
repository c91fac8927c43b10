"""Arrow checkpoints and the log of events and results. Private: import `evoreserve`."""
