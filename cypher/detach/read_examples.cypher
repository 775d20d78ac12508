// Some lists that the user made and Offramp has overwritten.
MATCH (item:`Item`)-[edge:`RECOMMENDS`|`OFFRAMP_PARKED`]->(:`Item`)
WHERE edge.`offramp_kept`
RETURN DISTINCT item.`id` LIMIT 50
