MATCH (change:OfframpRelabelling {graph: $graph})
WHERE change.at IS NOT NULL
RETURN properties(change) ORDER BY change.graph DESC, change.at DESC LIMIT $limit
