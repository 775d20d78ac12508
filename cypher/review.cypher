// The items whose labels most need a moderator's look.
// Each counts as neutral and serves as an exit, but looks harmful by its own list.
MATCH (suspect:OfframpReview {graph: /*$graph*/ 'default'})
USING INDEX SEEK suspect:OfframpReview(graph)
OPTIONAL MATCH (item:`Item`)
USING INDEX SEEK item:`Item`(`id`)
WHERE item.`id` IN [suspect.id, toIntegerOrNull(suspect.id)] AND toString(item.`id`) = suspect.id
RETURN suspect.id AS id,
       toStringOrNull(item.`title`) AS title,
       suspect.max_if_harmful AS max_if_harmful,
       suspect.reason AS reason
ORDER BY suspect.place LIMIT /*$limit*/ 20;
