MATCH (trap:OfframpTrap {graph: $graph})
RETURN properties(trap) ORDER BY trap.size DESC, trap.items SKIP $skip LIMIT $limit
