// The items with the highest segregation.
// Ties are ordered after the limit, so that the index is read no further than that.
MATCH (item:`Item`)
USING INDEX SEEK item:`Item`(`segregation`)
WHERE item.`segregation` > 0
WITH item ORDER BY item.`segregation` DESC LIMIT /*$limit*/ 20
RETURN toString(item.`id`) AS id,
       item.`segregation` AS segregation,
       toStringOrNull(item.`title`) AS title
ORDER BY segregation DESC, id;
