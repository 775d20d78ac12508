CALL () {
  MATCH (old:OfframpChange {graph: $graph}) WHERE old.at < $before RETURN old LIMIT $limit
  UNION ALL
  MATCH (old:OfframpRelabelling {graph: $graph}) WHERE old.at < $before RETURN old LIMIT $limit
  UNION ALL
  MATCH (old:OfframpPoint {graph: $graph}) WHERE old.at < $before RETURN old LIMIT $limit
  UNION ALL
  MATCH (old:OfframpRequest {graph: $graph}) WHERE old.at < datetime() - duration('P1D') RETURN old
  UNION ALL
  MATCH (old:OfframpJournal {graph: $graph})
  WHERE old.sequence IS NOT NULL AND old.at < datetime() - duration('PT15M')
  RETURN old LIMIT $limit
  UNION ALL
  // A graph that has never met Kafka has no one to send its messages to.
  MATCH (state:OfframpState {graph: $graph}) WHERE state.position IS NULL
    AND state.served_topic IS NULL AND state.penalties_topic IS NULL
  MATCH (old:OfframpOutbox {graph: $graph}) WHERE old.sequence IS NOT NULL AND old.at < $before
  RETURN old LIMIT $limit
}
DELETE old
RETURN count(*) AS deleted
