MATCH (item:`Item`)
USING INDEX SEEK item:`Item`(`id`)
WHERE item.`id` IN [$id, toIntegerOrNull($id)] AND toString(item.`id`) = $id
RETURN coalesce(item.`offramp_ranking`, []), coalesce(item.`offramp_served`, [])
