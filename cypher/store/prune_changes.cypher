// The oldest of each kind go, beyond the newest $kept.
CALL () {
  MATCH (old:OfframpChange {graph: $graph}) WHERE old.at IS NOT NULL
  RETURN old ORDER BY old.graph DESC, old.at DESC SKIP $kept LIMIT $limit
  UNION ALL
  MATCH (old:OfframpRelabelling {graph: $graph}) WHERE old.at IS NOT NULL
  RETURN old ORDER BY old.graph DESC, old.at DESC SKIP $kept LIMIT $limit
}
DELETE old
RETURN count(*) AS deleted
