// Every node that Offramp has written on.
MATCH (item:`Item`)
WHERE item.`offramp_label` IS NOT NULL OR item.`offramp_served` IS NOT NULL
RETURN item.`id` AS id, item.`offramp_origin` AS origin, item.`offramp_deleted` IS NOT NULL AS deleted,
       item.`offramp_served` IS NOT NULL AS listed, item.`offramp_found` IS NOT NULL AS untouched,
       size(item.`offramp_ranking`) > size(item.`offramp_served`) AS has_spares
