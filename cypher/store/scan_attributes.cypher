// Of the items with these ids, or of all: their values of the properties that rules name.
CALL () {
  UNWIND CASE WHEN $ids IS NULL THEN [1] ELSE [] END AS _
  CALL () { MATCH (item:`Item`) RETURN item }
  RETURN item
  UNION ALL
  UNWIND coalesce($ids, []) AS id
  MATCH (item:`Item` {`id`: id})
  RETURN item
}
WITH item WHERE item.`id` IS :: STRING NOT NULL | INTEGER NOT NULL AND item.`offramp_forgotten` IS NULL
RETURN toString(item.`id`), [name IN $names | toStringOrNull(item[name])]
