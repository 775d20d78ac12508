MATCH (item:`Item`)
WITH toStringOrNull(item.`id`) AS id, count(*) AS nodes
WHERE id IS NOT NULL AND nodes > 1
RETURN id LIMIT 1
