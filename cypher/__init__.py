"""The Cypher that Offramp runs, and the queries it ships for operators."""
