// What taking over the user's own lists would change in them.
MATCH (item:`Item`)
WHERE item.`offramp_served` IS NULL OR item.`offramp_found` IS NOT NULL
WITH item, COLLECT {
  MATCH (item)-[edge:`RECOMMENDS`]->(:`Item`)
  RETURN edge ORDER BY toFloatOrNull(edge.`rank`), -toFloatOrNull(edge.`relevance`)
} AS edges
WITH item, edges, edges[..$slots] AS served
RETURN count(CASE WHEN edges <> [] THEN 1 END) AS lists,
       sum(size(edges) - size(served)) AS parked,
       sum(size([slot IN range(0, size(served) - 1)
                 WHERE NOT coalesce(served[slot].`rank` = slot + 1, false)])) AS reranked,
       sum(size([edge IN served WHERE edge.`probability` IS NOT NULL])) AS reweighted,
       count(CASE WHEN item.`offramp_label` IS NULL THEN item.`segregation` END) AS scored
