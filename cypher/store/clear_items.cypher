// Statements that each run alone. They take back what Offramp wrote on items. A node goes only if
// Offramp had written it and nothing of anyone else's is left on it.
MATCH (item:`Item`)
CALL (item) {
  MATCH (item)-[edge:`RECOMMENDS`|`OFFRAMP_PARKED`]->(:`Item`)
  DELETE edge
} IN TRANSACTIONS OF 2000 ROWS;
MATCH (item:`Item`) WHERE item.`offramp_label` IS NOT NULL
CALL (item) {
  REMOVE item.`harmful`, item.`segregation`, item.`offramp_label`, item.`offramp_label_version`,
         item.`offramp_deleted`, item.`offramp_ranking`, item.`offramp_scores`,
         item.`offramp_version`, item.`offramp_served`, item.`offramp_checksum`
  SET item.`harm` = CASE WHEN toFloatOrNull(item.`harm`) IS NULL THEN item.`harm` END
  WITH item
  WHERE size(labels(item)) = 1 AND NOT EXISTS { (item)--() }
    AND size(keys(item)) = CASE WHEN item.`title` IS NULL THEN 1 ELSE 2 END
  DELETE item
} IN TRANSACTIONS OF 5000 ROWS;
MATCH (rewiring:OfframpRewiring {graph: $graph}) WHERE rewiring.source IS NOT NULL
DELETE rewiring
