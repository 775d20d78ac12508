// The ids that one item recommends, best first: the read for a serving layer.
// The whole list is one property, so a read beside a commit gets the old list or the new one.
WITH /*$item*/ 'the-id' AS wanted
MATCH (item:`Item`)
USING INDEX SEEK item:`Item`(`id`)
WHERE item.`id` IN [wanted, toIntegerOrNull(wanted)] AND toString(item.`id`) = wanted
RETURN coalesce(item.`offramp_served`, []) AS served;
