// Before lists are written: an edge that leaves the served list but not the ranking keeps other
// programs' properties on a parked twin. Of parallel edges, the best ranked stays.
UNWIND $rows AS row
MATCH (item:`Item` {`id`: row.id})-[edge:`RECOMMENDS`]->(target:`Item`)
WITH row, item, target, edge ORDER BY edge.`rank`
WITH row, item, target, collect(edge) AS edges
FOREACH (repeat IN tail(edges) | DELETE repeat)
WITH row, item, target, head(edges) AS edge
WHERE NOT target.`id` IN row.served AND toString(target.`id`) IN row.ranking
  AND any(key IN keys(edge) WHERE NOT key IN $own)
MERGE (item)-[parked:`OFFRAMP_PARKED`]->(target)
SET parked = properties(edge)
