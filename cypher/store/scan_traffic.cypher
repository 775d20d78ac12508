// Of the items with these ids, or of all: those whose own traffic is not what Offramp has stored.
CALL () {
  UNWIND CASE WHEN $ids IS NULL THEN [1] ELSE [] END AS _
  CALL () { MATCH (item:`Item`) RETURN item }
  RETURN item
  UNION ALL
  UNWIND coalesce($ids, []) AS id
  MATCH (item:`Item` {`id`: id})
  RETURN item
}
WITH item, toFloatOrNull(item.`traffic`) AS traffic
WHERE 0 <= traffic <= 1e100 AND traffic <> coalesce(item.`offramp_traffic`, -1.0)
  AND item.`id` IS :: STRING NOT NULL | INTEGER NOT NULL AND item.`offramp_forgotten` IS NULL
RETURN toString(item.`id`), traffic
