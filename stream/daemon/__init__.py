"""The long-running service: its workers, queues and metrics."""
