MATCH (item:`Item`)
WHERE item.`id` IS :: STRING NOT NULL | INTEGER NOT NULL
RETURN item.`id`, toStringOrNull(item.`title`), item.`offramp_label`, item.`offramp_deleted`,
       item.`offramp_label_version`, item.`offramp_version`, toFloatOrNull(item.`segregation`),
       item.`offramp_ranking`, item.`offramp_scores`
