"""Offramp's input and output: Neo4j, Kafka, files and webhooks. Internal."""
