// The items with these ids, or all, 200 to a record: the driver spends most of its time per record.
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
WITH item WHERE item.`offramp_forgotten` IS NULL
WITH collect(item) AS items
UNWIND range(0, size(items) - 1, 200) AS first
RETURN [item IN items[first..first + 200] | [
  item.`id`, toStringOrNull(item.`title`), nullIf(item.`offramp_label`, -1.0),
  item.`offramp_label_version`, item.`offramp_verdicts`, item.`offramp_attributes`, item.`offramp_traffic`,
  CASE WHEN item.`offramp_deleted` THEN coalesce(item.`offramp_deleted_at`, 0.0) END,
  coalesce(item.`offramp_ranking`, []), coalesce(item.`offramp_scores`, []), item.`offramp_clicks`,
  item.`offramp_marks`, item.`offramp_version`,
  CASE WHEN $ordered AND item.`offramp_served` <> item.`offramp_ranking`[..size(item.`offramp_served`)]
       THEN item.`offramp_served` END,
  item.`offramp_found` IS NOT NULL,
  toFloatOrNull(item.`segregation`), item.`offramp_exposure`, item.`offramp_penalty`
]]
