MATCH (entry:OfframpOutbox {graph: $graph})
WHERE entry.sequence IS NOT NULL
RETURN entry.sequence, entry.messages ORDER BY entry.graph, entry.sequence LIMIT $limit
