// As write_lists, for lists of which no edge stays and none is rewired. It is faster, as it need not
// read the old targets, and looks each new one up once: "places" point into $targets.
CALL () {
  UNWIND $targets AS id
  OPTIONAL MATCH (target:`Item` {`id`: id})
  RETURN collect([target]) AS targets
}
UNWIND $rows AS row
MATCH (item:`Item` {`id`: row.id})
WITH item, row, targets, coalesce(row.chances, $chances[size(row.places)]) AS chances,
     range(0, size(row.places) - 1) AS slots
SET item.`offramp_ranking` = row.ranking,
    item.`offramp_scores` = row.scores,
    item.`offramp_clicks` = row.clicks,
    item.`offramp_marks` = row.marks,
    item.`offramp_version` = row.version,
    item.`offramp_served` = row.served,
    item.`offramp_checksum` = reduce(
      total = 0.0, slot IN slots | total + (slot + 1) * (row.relevance[slot] + coalesce(chances[slot], 0.0)))
WITH item, targets, chances, slots, row.places AS places, row.relevance AS relevance
CALL (item) {
  MATCH (item)-[old:`RECOMMENDS`]->(:`Item`)
  DELETE old
}
UNWIND slots AS slot
WITH item, slot, chances[slot] AS chance, relevance[slot] AS score, targets[places[slot]][0] AS target
WHERE target IS NOT NULL
CREATE (item)-[:`RECOMMENDS` {
  `rank`: slot + 1, `probability`: chance, `relevance`: score, `rewired`: false
}]->(target)
RETURN count(*) AS edges
