MATCH (record:OfframpChange {graph: $graph})
USING INDEX SEEK record:OfframpChange(graph, at)
WHERE record.at <= $until
WITH record ORDER BY record.graph DESC, record.at DESC SKIP $skip LIMIT $limit
RETURN properties(record)
