// "shown" is the label that the node's own properties give: -1 for none, and -2 if unreadable.
// They are "theirs" if another program wrote them last. Those are left alone if they already say
// the same, or if Offramp knows no better. Otherwise they are kept aside before they are changed.
UNWIND $rows AS row
MERGE (item:`Item` {`id`: row.id})
ON CREATE SET item.`offramp_origin` = 'created'
WITH item, row,
     item.`offramp_label` IS NULL AND item.`offramp_origin` IS NULL AS unseen,
     coalesce(toFloatOrNull(item.`harm`), toFloatOrNull(item.`harmful`),
              toFloat(toInteger(toBooleanOrNull(item.`harmful`))),
              CASE WHEN item.`harmful` IS NULL THEN -1.0 ELSE -2.0 END) AS shown,
     CASE WHEN item.`offramp_deleted` THEN -1.0 ELSE coalesce(item.`offramp_label`, -1.0) END AS written,
     CASE WHEN NOT row.deleted THEN row.label END AS label,
     CASE WHEN NOT row.deleted THEN row.harmful END AS harmful
WITH item, row, unseen, label, harmful, shown, written,
     unseen OR shown <> written
       OR coalesce(item.`offramp_origin` = 'found' AND item.`offramp_kept` IS NULL, false) AS theirs
WITH item, row, unseen, label, harmful, shown, theirs,
     theirs AND (shown = coalesce(label, -1.0)
                 OR (NOT row.deleted AND coalesce(label, -1.0) = written AND (unseen OR shown = -2.0))) AS left
FOREACH (_ IN CASE WHEN unseen THEN [1] ELSE [] END |
  SET item.`offramp_origin` = 'found', item.`offramp_segregation` = item.`segregation`)
FOREACH (_ IN CASE WHEN theirs THEN [1] ELSE [] END |
  SET item.`offramp_kept` = CASE WHEN NOT left THEN shown END,
      item.`offramp_harmful` = CASE WHEN NOT left THEN item.`harmful` END,
      item.`offramp_harm` = CASE WHEN NOT left THEN item.`harm` END)
FOREACH (_ IN CASE WHEN left THEN [] ELSE [1] END |
  SET item.`harmful` = CASE WHEN toBooleanOrNull(item.`harmful`) = harmful THEN item.`harmful`
                            WHEN item.`offramp_harmful` IS :: INTEGER NOT NULL THEN toInteger(harmful)
                            WHEN item.`offramp_harmful` IS :: STRING NOT NULL THEN toString(harmful)
                            ELSE harmful END,
      item.`harm` = CASE WHEN toFloatOrNull(item.`harm`) = label THEN item.`harm`
                         WHEN 0 < label < 1 OR toFloatOrNull(item.`harm`) IS NOT NULL THEN label
                         ELSE item.`harm` END)
// An empty title withdraws it. A kept title of false says that there was none.
FOREACH (_ IN CASE WHEN row.title <> coalesce(toStringOrNull(item.`title`), '') THEN [1] ELSE [] END |
  SET item.`offramp_title` = CASE WHEN item.`offramp_origin` = 'found'
                                  THEN coalesce(item.`offramp_title`, item.`title`, false) END
  SET item.`title` = nullIf(row.title, ''))
SET item.`offramp_label` = coalesce(row.label, -1.0),
    item.`offramp_label_version` = null,
    item.`offramp_verdicts` = row.verdicts,
    item.`offramp_attributes` = row.attributes,
    item.`offramp_deleted` = CASE WHEN row.deleted THEN true END,
    item.`offramp_deleted_at` = row.deleted_at,
    item.`offramp_traffic` = row.traffic,
    item.`offramp_forgotten` = null
RETURN count(CASE WHEN left AND unseen AND shown <> coalesce(label, -1.0) THEN 1 END) AS unknown
