// Every item's id, and whether it has anything that a load replaces.
MATCH (item:`Item`)
WHERE item.`id` IS :: STRING NOT NULL | INTEGER NOT NULL
RETURN item.`id`,
       item.`offramp_forgotten` IS NULL
         AND (item.`offramp_label` IS NOT NULL OR EXISTS { (item)-[:`RECOMMENDS`]->(:`Item`) })
