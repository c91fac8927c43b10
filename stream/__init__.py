"""Events, readers, sources and sinks, and the daemon. Private: import `evoreserve`."""
