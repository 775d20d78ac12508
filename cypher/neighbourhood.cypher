// The first two clicks from one item, by default the worst, as a graph.
// For another item, put its id in quotes in place of null. A walk ends at a neutral item, so the
// lists of those are left out. Neo4j Browser draws the column called path.
WITH /*$item*/ null AS wanted
CALL (wanted) {
  MATCH (item:`Item`)
  USING INDEX SEEK item:`Item`(`id`)
  WHERE item.`id` IN [wanted, toIntegerOrNull(wanted)] AND toString(item.`id`) = wanted
  RETURN item
  UNION ALL
  WITH wanted WHERE wanted IS NULL
  CALL () {
    MATCH (item:`Item`)
    USING INDEX SEEK item:`Item`(`segregation`)
    WHERE item.`segregation` > 0
    RETURN item ORDER BY item.`segregation` DESC LIMIT 1
  }
  RETURN item
}
CALL (item) {
  RETURN item AS source, 0 AS via
  UNION ALL
  MATCH (item)-[first:`RECOMMENDS`]->(source:`Item`)
  // Without coalesce, stale statistics can make the planner scan the index of all scores.
  WHERE coalesce(source.`segregation`, 0) > 0 AND source <> item
  RETURN source, first.`rank` AS via
}
MATCH path = (source)-[edge:`RECOMMENDS`]->(target:`Item`)
WITH via, source, edge, target, path ORDER BY via, edge.`rank` LIMIT /*$limit*/ 200
RETURN CASE via WHEN 0 THEN 1 ELSE 2 END AS click,
       toString(source.`id`) AS source,
       edge.`rank` AS rank,
       toString(target.`id`) AS target,
       target.`segregation` AS segregation,
       edge.`probability` AS probability,
       toString(edge.`replaces`) AS replaces,
       path;
