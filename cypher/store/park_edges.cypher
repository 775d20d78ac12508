// Before lists are written: an edge that is about to be deleted is copied to an OFFRAMP_PARKED
// relationship if the user made it, or if it has other programs' properties and stays in the
// ranking. Of parallel edges the best ranked stays, and the others are parked as repeats.
UNWIND $rows AS row
MATCH (item:`Item` {`id`: row.id})-[edge:`RECOMMENDS`]->(target:`Item`)
WITH row, item, target, edge
ORDER BY toFloatOrNull(edge.`rank`), -toFloatOrNull(edge.`relevance`)
WITH row, item, target, collect(edge) AS edges
FOREACH (repeat IN tail(edges) |
  CREATE (item)-[parked:`OFFRAMP_PARKED`]->(target)
  SET parked = properties(repeat), parked.`offramp_repeat` = true
  DELETE repeat)
WITH row, item, target, head(edges) AS edge
WHERE NOT coalesce(target.`id` IN row.served, false)
  AND (edge.`offramp_kept`
       OR (toStringOrNull(target.`id`) IN row.ranking AND any(key IN keys(edge) WHERE NOT key IN $own)))
CALL (item, target) {
  MATCH (item)-[older:`OFFRAMP_PARKED`]->(target)
  WHERE older.`offramp_repeat` IS NULL
  DELETE older
}
CREATE (item)-[parked:`OFFRAMP_PARKED`]->(target)
SET parked = properties(edge)
