// Before a list is written or adopted: copy the user's values of the properties that Offramp
// overwrites to offramp_rank and its like, on the same edge.
//
// An edge is "ours" if Offramp has written it. One that is not has only the user's values, and gets
// offramp_kept = true when it is about to be written. If another program has since changed our
// edges in place, each property that it changed is the user's again, in the whole list.
UNWIND $rows AS row
MATCH (item:`Item` {`id`: row.id})
WITH item, row, coalesce(item.`offramp_served`, []) AS served,
     item.`offramp_served` IS NOT NULL AND item.`offramp_found` IS NULL AS written
CALL (item, served, written) {
  MATCH (item)-[edge:`RECOMMENDS`]->(target:`Item`)
  WITH edge, toStringOrNull(target.`id`) AS id,
       edge.`offramp_kept` IS NOT NULL OR (written AND edge.`rewired` IS NOT NULL) AS ours
  WITH edge, id, ours,
       ours AND coalesce(edge.`rank` IS :: INTEGER NOT NULL AND toIntegerOrNull(edge.`rank`) >= 1
                         AND served[toIntegerOrNull(edge.`rank`) - 1] = id, false) AS in_place
  RETURN collect(CASE WHEN ours THEN [edge, id] END) AS own,
         collect(CASE WHEN NOT ours THEN edge END) AS fresh,
         count(CASE WHEN ours AND NOT in_place THEN 1 END) AS moved,
         sum(toIntegerOrNull(edge.`rank`)
             * (toFloatOrNull(edge.`relevance`) + coalesce(toFloatOrNull(edge.`probability`), 0.0))) AS total
}
WITH item, row, served, written, own, fresh, moved,
     CASE WHEN written THEN moved > 0 OR size(own) <> size(served)
                            OR NOT abs(total - item.`offramp_checksum`) <= 1e-9 * item.`offramp_checksum`
          ELSE row.adopted END AS touched
WITH item, row, own, fresh, touched,
     touched AND own = [] AND served <> [] AS replaced,
     touched AND moved > 0 AS reranked,
     touched AND any(pair IN own WHERE NOT coalesce(
       pair[0].`relevance` IN [place IN range(0, size(item.`offramp_ranking`) - 1)
                               WHERE item.`offramp_ranking`[place] = pair[1]
                               | item.`offramp_scores`[place]], false)) AS rescored,
     touched AND any(pair IN own WHERE NOT coalesce(
       pair[0].`probability` IN $chances[size(served)] + [
         place IN range(0, size(item.`offramp_ranking`) - 1)
         WHERE $measured AND item.`offramp_ranking`[place] = coalesce(toStringOrNull(pair[0].`replaces`), pair[1])
         | item.`offramp_clicks`[place]], false)) AS reweighted
FOREACH (edge IN CASE WHEN touched THEN [pair IN own | pair[0]] ELSE [] END |
  SET edge.`offramp_rank` = CASE WHEN reranked THEN edge.`rank` ELSE edge.`offramp_rank` END,
      edge.`offramp_relevance` =
        CASE WHEN rescored OR (reranked AND edge.`offramp_relevance` IS NOT NULL)
             THEN edge.`relevance` ELSE edge.`offramp_relevance` END,
      edge.`offramp_probability` =
        CASE WHEN reweighted THEN edge.`probability` ELSE edge.`offramp_probability` END,
      edge.`offramp_kept` =
        coalesce(edge.`offramp_kept`, false) OR (reranked AND edge.`replaces` IS NULL))
FOREACH (edge IN CASE WHEN row.write THEN fresh ELSE [] END |
  SET edge.`offramp_kept` = true,
      edge.`offramp_rank` = edge.`rank`,
      edge.`offramp_probability` = edge.`probability`,
      edge.`offramp_relevance` = edge.`relevance`,
      edge.`offramp_rewired` = edge.`rewired`,
      edge.`offramp_replaces` = edge.`replaces`)
// Where the other program has replaced the whole list, it has also done away with the parked edges.
WITH item WHERE replaced
MATCH (item)-[parked:`OFFRAMP_PARKED`]->()
DELETE parked
