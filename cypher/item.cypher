// The segregation and the served list of one item, by default the worst.
// For another item, put its id in quotes in place of null.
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
RETURN toString(item.`id`) AS id,
       toStringOrNull(item.`title`) AS title,
       coalesce(toBooleanOrNull(item.`harmful`),
                CASE WHEN item.`offramp_label` >= 0 THEN item.`segregation` > 0 END) AS harmful,
       item.`segregation` AS segregation,
       item.`offramp_exposure` AS exposure,
       coalesce(item.`offramp_deleted`, false) AS deleted,
       COLLECT {
         MATCH (item)-[edge:`RECOMMENDS`]->(target:`Item`)
         RETURN {
           rank: edge.`rank`,
           id: toString(target.`id`),
           segregation: target.`segregation`,
           probability: edge.`probability`,
           relevance: edge.`relevance`,
           replaces: toString(edge.`replaces`),
           title: toStringOrNull(target.`title`)
         } ORDER BY edge.`rank`
       } AS served;
