"""The worker's process: its place in the consumer group, its threads and the outbox relay."""
