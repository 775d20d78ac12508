// After lists are written: an edge that is served again gets its parked properties back.
UNWIND $ids AS id
MATCH (item:`Item` {`id`: id})-[parked:`OFFRAMP_PARKED`]->(target)
OPTIONAL MATCH (item)-[served:`RECOMMENDS`]->(target)
WITH parked, served, properties(served) AS own
WHERE served IS NOT NULL OR NOT toString(target.`id`) IN item.`offramp_ranking`
SET served = properties(parked)
SET served += coalesce(own, {}), served.`replaces` = own.`replaces`
DELETE parked
