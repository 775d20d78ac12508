MATCH (item:`Item`)
USING INDEX SEEK item:`Item`(`segregation`)
WHERE item.`segregation` > 0
WITH item ORDER BY item.`segregation` DESC SKIP $skip LIMIT $limit
RETURN toString(item.`id`)
