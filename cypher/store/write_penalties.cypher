UNWIND $rows AS row
MATCH (item:`Item` {`id`: row[0]})
WHERE item.`offramp_forgotten` IS NULL
SET item.`offramp_penalty` = row[1]
