"""Neo4j, the only durable state."""
