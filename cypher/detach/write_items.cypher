// The user's label comes back as they wrote it, unless an event has changed it since. A node that
// Offramp made goes, if it is deleted or the graph is to be as it was found, and if it is bare.
UNWIND $ids AS id
MATCH (item:`Item` {`id`: id})
WITH item, item.`offramp_kept` IS NOT NULL
             AND ($as_found OR item.`offramp_kept` = item.`offramp_label`) AS restore,
     item.`offramp_deleted` IS NOT NULL AS deleted, nullIf(item.`offramp_label`, -1.0) AS label
WITH item, restore, deleted, label,
     CASE item.`offramp_origin` WHEN 'created' THEN deleted OR $as_found WHEN 'found' THEN false
          ELSE deleted AND item.`title` IS NULL END
       AND size(labels(item)) = 1 AND NOT EXISTS { (item)--() }
       AND all(key IN keys(item) WHERE key IN $own) AS removable
SET item.`harmful` = CASE WHEN restore THEN item.`offramp_harmful`
                          WHEN deleted THEN coalesce(item.`harmful`, label >= $harm_threshold)
                          ELSE item.`harmful` END,
    item.`harm` = CASE WHEN restore THEN item.`offramp_harm`
                       WHEN deleted AND 0 < label < 1 THEN label ELSE item.`harm` END,
    item.`title` = CASE WHEN $as_found AND item.`offramp_title` IS NOT NULL
                        THEN nullIf(item.`offramp_title`, false) ELSE item.`title` END,
    item.`segregation` = item.`offramp_segregation`
SET item += $nulls
FOREACH (_ IN CASE WHEN removable THEN [1] ELSE [] END | DELETE item)
