// Of the items with these ids, or of all: those whose label or edges are not as Offramp last saw
// them. A list that it has written is checked by its ranks, and one that it has only found by the
// order of its edges. -1 stands for no label, and -2 for one that cannot be read.
CALL () {
  UNWIND CASE WHEN $ids IS NULL THEN [1] ELSE [] END AS _
  CALL () { MATCH (item:`Item`) RETURN item }
  WITH item WHERE item.`id` IS :: STRING NOT NULL | INTEGER NOT NULL
  RETURN item
  UNION ALL
  UNWIND coalesce($ids, []) AS id
  MATCH (item:`Item` {`id`: id})
  RETURN item
}
WITH item, coalesce(item.`offramp_served`, []) AS served, item.`offramp_found` AS found,
     coalesce(item.`offramp_checksum`, 0.0) AS checksum,
     coalesce(toFloatOrNull(item.`harm`), toFloatOrNull(item.`harmful`),
              toFloat(toInteger(toBooleanOrNull(item.`harmful`))),
              CASE WHEN item.`harmful` IS NOT NULL THEN -2.0
                   WHEN item.`offramp_deleted` THEN item.`offramp_label` END,
              -1.0) AS label
CALL (item, served, found) {
  WITH item, served WHERE found IS NULL
  MATCH (item)-[edge:`RECOMMENDS`]->(target:`Item`)
  WITH edge, target, toIntegerOrNull(edge.`rank`) AS rank
  RETURN count(*) AS count,
         count(CASE WHEN 1 <= rank <= size(served)
                    THEN nullIf(served[rank - 1] = toStringOrNull(target.`id`), false) END) AS right,
         sum(rank * (toFloatOrNull(edge.`relevance`) + coalesce(toFloatOrNull(edge.`probability`), 0.0)))
           AS total
}
WITH item, label, found, checksum,
     coalesce(label = item.`offramp_label`, false) AS same_label,
     found IS NULL AND count = size(served) AND right = count
       AND abs(total - checksum) <= 1e-9 * checksum AS as_written
WHERE NOT (same_label AND as_written)
WITH item, label, found, checksum, same_label, as_written,
     CASE WHEN NOT as_written THEN COLLECT {
       MATCH (item)-[edge:`RECOMMENDS`]->(target:`Item`)
       WHERE target.`id` IS :: STRING NOT NULL | INTEGER NOT NULL
       WITH edge, target, toFloatOrNull(edge.`relevance`) AS relevance,
            toFloatOrNull(edge.`probability`) AS probability
       ORDER BY toFloatOrNull(edge.`rank`), -relevance, -probability, target.`id`
       RETURN [toString(target.`id`), relevance, toStringOrNull(edge.`replaces`), probability]
     } END AS edges
WITH item, label, same_label, edges,
     as_written OR coalesce([edge IN edges | edge[0]] = found AND 1e-12 * abs(checksum) >= abs(
       reduce(total = 0.0, place IN range(0, size(edges) - 1) | total + (place + 1) * (
         CASE WHEN abs(edges[place][1]) < 1e200 THEN edges[place][1] ELSE 0.0 END
         + 0.75 * CASE WHEN abs(edges[place][3]) < 1e200 THEN edges[place][3] ELSE 0.0 END))
       - checksum), false) AS same_list
WHERE NOT (same_label AND same_list)
RETURN item.`id`, toStringOrNull(item.`title`), item.`offramp_label` IS NULL,
       CASE WHEN NOT same_label THEN label END, CASE WHEN NOT same_list THEN edges END
