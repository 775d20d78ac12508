// After lists are written: an edge that is served again gets its parked properties back. One that
// has left the ranking is dropped, unless the user made it, as "detach --as-found" restores those.
UNWIND $ids AS id
MATCH (item:`Item` {`id`: id})-[parked:`OFFRAMP_PARKED`]->(target)
WHERE parked.`offramp_repeat` IS NULL
OPTIONAL MATCH (item)-[served:`RECOMMENDS`]->(target)
WITH parked, served, properties(served) AS own
WHERE served IS NOT NULL
   OR NOT (coalesce(parked.`offramp_kept`, false) OR toString(target.`id`) IN item.`offramp_ranking`)
SET served = properties(parked)
SET served += coalesce(own, {}), served.`replaces` = own.`replaces`
DELETE parked
