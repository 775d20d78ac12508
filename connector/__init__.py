"""The edge of Offramp: Neo4j, Kafka, files and webhooks. Internal."""
