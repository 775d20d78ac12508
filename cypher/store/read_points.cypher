MATCH (point:OfframpPoint {graph: $graph})
WHERE point.at IS NOT NULL
RETURN properties(point) ORDER BY point.graph DESC, point.at DESC LIMIT $limit
