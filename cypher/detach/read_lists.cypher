// Each item is locked, so that no other program changes its edges between this read and the write.
UNWIND $ids AS id
MATCH (item:`Item` {`id`: id})
SET item.`offramp_served` = item.`offramp_served`
RETURN id, item.`offramp_origin` AS origin, item.`offramp_found` IS NULL AS written,
       coalesce(item.`offramp_ranking`, []) AS ranking, coalesce(item.`offramp_scores`, []) AS scores,
       coalesce(item.`offramp_clicks`, []) AS clicks,
       COLLECT {
         MATCH (item)-[edge:`RECOMMENDS`|`OFFRAMP_PARKED`]->(target:`Item`)
         RETURN [elementId(edge), target.`id`, edge:`OFFRAMP_PARKED`, properties(edge)]
       } AS edges
