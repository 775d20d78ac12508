UNWIND $ids AS wanted
MATCH (item:`Item`)
USING INDEX SEEK item:`Item`(`id`)
WHERE item.`id` IN [wanted, toIntegerOrNull(wanted)] AND toString(item.`id`) = wanted
  AND item.`offramp_forgotten` IS NULL
RETURN wanted AS id,
       toStringOrNull(item.`title`) AS title,
       nullIf(item.`offramp_label`, -1.0) AS label,
       coalesce(item.`offramp_deleted`, false) AS deleted,
       toFloatOrNull(item.`segregation`) AS segregation,
       item.`offramp_exposure` AS exposure,
       item.`offramp_penalty` AS penalty,
       item.`offramp_verdicts` AS verdicts,
       item.`offramp_attributes` AS attributes
