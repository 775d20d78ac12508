MATCH (item:`Item`)
WHERE item.`offramp_forgotten` IS NULL
RETURN count(*) AS nodes,
       count(CASE WHEN item.`id` IS :: STRING NOT NULL | INTEGER NOT NULL THEN 1 END) AS named
