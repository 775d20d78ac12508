CALL () {
  MATCH (old:OfframpChange {graph: $graph}) WHERE old.at < $before RETURN old LIMIT $limit
  UNION ALL
  MATCH (old:OfframpPoint {graph: $graph}) WHERE old.at < $before RETURN old LIMIT $limit
  UNION ALL
  MATCH (old:OfframpRequest {graph: $graph}) WHERE old.at < datetime() - duration('P1D') RETURN old
}
DELETE old
RETURN count(*) AS deleted
