"""Where the daemon's events come from: the inbox and Kafka."""
