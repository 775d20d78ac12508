MATCH (day:OfframpDay {graph: $graph})
WHERE day.date IS NOT NULL
WITH day ORDER BY day.graph DESC, day.date DESC SKIP $skip LIMIT $limit
RETURN properties(day)
