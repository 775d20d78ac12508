"""Kafka: events in, messages out, and the group that shares graphs among workers."""
