MATCH (change:OfframpChange {graph: $graph})
WHERE $start <= change.at < $end
RETURN properties(change) ORDER BY change.at
