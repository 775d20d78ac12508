MATCH (record:OfframpRelabelling {graph: $graph})
USING INDEX SEEK record:OfframpRelabelling(graph, at)
WHERE record.at <= $until
WITH record ORDER BY record.graph DESC, record.at DESC SKIP $skip LIMIT $limit
RETURN properties(record)
