// The lists that an item was taken out of, and then those in which it was moved down. An upstream
// rank leaves out deleted entries, so it is only worked out for lists that differ from their ranking.
CALL () {
  MATCH (source)-[edge:`RECOMMENDS`]->(added)
  WHERE edge.`replaces` IN [$id, toIntegerOrNull($id)] AND toString(edge.`replaces`) = $id
    AND $label IN labels(source)
  RETURN source, null AS rank, toString(added.`id`) AS added
  UNION ALL
  MATCH (source:`Item`)-[edge:`RECOMMENDS`]->(item:`Item`)
  USING INDEX SEEK item:`Item`(`id`)
  WHERE $reordered AND item.`id` IN [$id, toIntegerOrNull($id)] AND toString(item.`id`) = $id
    AND source.`offramp_served` <> source.`offramp_ranking`[..size(source.`offramp_served`)]
  RETURN source, edge.`rank` AS rank, null AS added
}
WITH source, rank, added, source.`offramp_ranking` AS ranking
WITH source, rank, added,
     ranking[..coalesce([place IN range(0, size(ranking) - 1) WHERE ranking[place] = $id][0], 0)] AS ahead
CALL (ahead) {
  UNWIND ahead AS wanted
  MATCH (other:`Item`)
  USING INDEX SEEK other:`Item`(`id`)
  WHERE other.`id` IN [wanted, toIntegerOrNull(wanted)] AND toString(other.`id`) = wanted
    AND other.`offramp_deleted`
  RETURN count(other) AS deleted
}
WITH source, rank, added, size(ahead) - deleted + 1 AS upstream
WHERE rank IS NULL OR rank > upstream
RETURN toString(source.`id`), upstream, rank, added SKIP $skip LIMIT $limit
