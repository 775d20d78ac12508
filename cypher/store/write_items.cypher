// A label that already says the same, such as 1 for true, stays as its owner wrote it.
UNWIND $rows AS row
MERGE (item:`Item` {`id`: row.id})
WITH item, row,
     CASE WHEN NOT row.deleted THEN row.label END AS label,
     CASE WHEN NOT row.deleted THEN row.harmful END AS harmful
SET item.`title` = coalesce(row.title, item.`title`),
    item.`harmful` = CASE WHEN toBooleanOrNull(item.`harmful`) = harmful
                          THEN item.`harmful` ELSE harmful END,
    item.`harm` = CASE WHEN toFloatOrNull(item.`harm`) = label THEN item.`harm`
                       WHEN 0 < label < 1 OR toFloatOrNull(item.`harm`) IS NOT NULL THEN label
                       ELSE item.`harm` END,
    item.`offramp_label` = coalesce(row.label, -1.0),
    item.`offramp_label_version` = row.version,
    item.`offramp_deleted` = CASE WHEN row.deleted THEN true END
