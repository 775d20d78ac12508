// What was rewired and undone in the list of one item, by default of all, newest first.
// For one item, put its id in quotes in place of null.
WITH /*$item*/ null AS wanted
CALL (wanted) {
  MATCH (change:OfframpChange {graph: /*$graph*/ 'default', source: wanted})
  USING INDEX SEEK change:OfframpChange(graph, source)
  RETURN change
  UNION ALL
  WITH wanted WHERE wanted IS NULL
  CALL () {
    MATCH (change:OfframpChange {graph: /*$graph*/ 'default'})
    USING INDEX SEEK change:OfframpChange(graph, at)
    WHERE change.at IS NOT NULL
    RETURN change ORDER BY change.graph DESC, change.at DESC LIMIT /*$limit*/ 100
  }
  RETURN change
}
RETURN change.at AS at,
       change.action AS action,
       change.plan AS plan,
       change.source AS source,
       change.rank AS rank,
       change.removed AS removed,
       change.added AS added,
       change.ndcg AS ndcg,
       change.z_before AS z_before,
       change.z_after AS z_after,
       change.reason AS reason
ORDER BY at DESC, source, rank, action LIMIT /*$limit*/ 100;
