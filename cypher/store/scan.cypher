// Items whose label or edges are not as Offramp last wrote them. -1 stands for no label.
MATCH (item:`Item`)
WHERE item.`id` IS :: STRING NOT NULL | INTEGER NOT NULL
WITH item, coalesce(item.`offramp_served`, []) AS served,
     coalesce(item.`offramp_checksum`, 0.0) AS checksum,
     coalesce(toFloatOrNull(item.`harm`), toFloatOrNull(item.`harmful`),
              toFloat(toInteger(toBooleanOrNull(item.`harmful`))),
              CASE WHEN item.`harmful` IS NOT NULL THEN -2.0
                   WHEN item.`offramp_deleted` THEN item.`offramp_label` END,
              -1.0) AS label
CALL (item, served) {
  MATCH (item)-[edge:`RECOMMENDS`]->(target:`Item`)
  WITH edge, target, toIntegerOrNull(edge.`rank`) AS rank
  RETURN count(*) AS edges,
         count(CASE WHEN 1 <= rank <= size(served)
                    THEN nullIf(served[rank - 1] = toStringOrNull(target.`id`), false) END) AS right,
         sum(rank * (toFloatOrNull(edge.`relevance`) + toFloatOrNull(edge.`probability`))) AS total
}
WITH item, label,
     coalesce(label = item.`offramp_label`, false) AS same_label,
     edges = size(served) AND right = edges AND abs(total - checksum) <= 1e-9 * checksum AS same_list
WHERE NOT (same_label AND same_list)
RETURN item.`id`, toStringOrNull(item.`title`), CASE WHEN NOT same_label THEN label END,
       CASE WHEN NOT same_list THEN COLLECT {
         MATCH (item)-[edge:`RECOMMENDS`]->(target:`Item`)
         WHERE target.`id` IS :: STRING NOT NULL | INTEGER NOT NULL
         WITH edge, target, toFloatOrNull(edge.`relevance`) AS relevance
         ORDER BY toFloatOrNull(edge.`rank`), -relevance, -toFloatOrNull(edge.`probability`),
                  target.`id`
         RETURN [toString(target.`id`), relevance, toStringOrNull(edge.`replaces`)]
       } END
