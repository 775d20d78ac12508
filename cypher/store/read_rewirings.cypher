MATCH (rewiring:OfframpRewiring {graph: $graph})
WHERE rewiring.source IS NOT NULL
RETURN properties(rewiring) ORDER BY rewiring.source, rewiring.place
