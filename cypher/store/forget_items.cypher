// A node goes only if Offramp made it and nothing of anyone else's is on it. Schema 1 did not record
// who made a node, so there a title counts as the user's, unless a load is replacing the graph.
// Any other node stays, with a mark that makes Offramp pass it over.
UNWIND $ids AS id
MATCH (item:`Item` {`id`: id})
WITH item, size(labels(item)) = 1 AND NOT EXISTS { (item)--() }
           AND all(key IN keys(item) WHERE key IN $own)
           AND CASE item.`offramp_origin` WHEN 'created' THEN true WHEN 'found' THEN false
                    ELSE $loading OR item.`title` IS NULL END AS removable
FOREACH (_ IN CASE WHEN removable THEN [] ELSE [1] END |
  SET item.`offramp_forgotten` = true, item.`offramp_version` = null,
      item.`offramp_label_version` = null, item.`offramp_verdicts` = null,
      item.`offramp_penalty` = null, item.`segregation` = null)
FOREACH (_ IN CASE WHEN removable THEN [1] ELSE [] END | DELETE item)
