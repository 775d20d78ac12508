// Edges that stay are updated in place, so other programs' properties stay with them. A measured
// probability also keeps its type, such as integer for a count.
UNWIND $rows AS row
MATCH (item:`Item` {`id`: row.id})
WITH item, row, coalesce(row.chances, $chances[size(row.served)]) AS chances,
     range(0, size(row.served) - 1) AS slots
SET item.`offramp_ranking` = row.ranking,
    item.`offramp_scores` = row.scores,
    item.`offramp_clicks` = row.clicks,
    item.`offramp_marks` = row.marks,
    item.`offramp_version` = row.version,
    item.`offramp_found` = null,
    item.`offramp_served` = [id IN row.served | toString(id)],
    item.`offramp_checksum` = reduce(
      total = 0.0, slot IN slots | total + (slot + 1) * (row.relevance[slot] + coalesce(chances[slot], 0.0)))
WITH item, chances, slots, row.served AS served, row.relevance AS relevance, row.replaces AS replaces,
     row.chances IS NOT NULL AS measured
CALL (item, chances, slots, served, relevance, replaces, measured) {
  MATCH (item)-[edge:`RECOMMENDS`]->(target:`Item`)
  WITH edge, target.`id` AS id
  WITH edge, [slot IN slots WHERE served[slot] = id][0] AS slot
  FOREACH (gone IN CASE WHEN slot IS NULL THEN [edge] ELSE [] END | DELETE gone)
  WITH edge, slot WHERE slot IS NOT NULL
  SET edge.`rank` = slot + 1,
      edge.`probability` = CASE WHEN measured AND toFloatOrNull(edge.`probability`) = chances[slot]
                                THEN edge.`probability` ELSE chances[slot] END,
      edge.`relevance` = relevance[slot],
      edge.`rewired` = replaces[slot] IS NOT NULL,
      edge.`replaces` = replaces[slot]
  RETURN collect(slot) AS kept
}
CALL (item, chances, slots, served, relevance, replaces, kept) {
  UNWIND [slot IN slots WHERE NOT slot IN kept] AS slot
  MATCH (target:`Item` {`id`: served[slot]})
  CREATE (item)-[:`RECOMMENDS` {
    `rank`: slot + 1,
    `probability`: chances[slot],
    `relevance`: relevance[slot],
    `rewired`: replaces[slot] IS NOT NULL,
    `replaces`: replaces[slot]
  }]->(target)
  RETURN count(*) AS created
}
RETURN sum(size(kept) + created) AS edges
