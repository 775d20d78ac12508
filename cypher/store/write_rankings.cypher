// For lists whose edges are the user's and stay as they are. "found" and the checksum describe
// those edges, so that a scan can tell when they change.
UNWIND $rows AS row
MATCH (item:`Item` {`id`: row.id})
SET item.`offramp_ranking` = row.ranking,
    item.`offramp_scores` = row.scores,
    item.`offramp_clicks` = row.clicks,
    item.`offramp_marks` = row.marks,
    item.`offramp_version` = row.version,
    item.`offramp_served` = [id IN row.served | toString(id)],
    item.`offramp_found` = coalesce(row.found, item.`offramp_found`),
    item.`offramp_checksum` = coalesce(row.checksum, item.`offramp_checksum`)
