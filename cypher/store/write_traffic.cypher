UNWIND $rows AS row
MATCH (item:`Item` {`id`: row[0]})
WHERE item.`offramp_forgotten` IS NULL
SET item.`offramp_traffic` = row[1]
