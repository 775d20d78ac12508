UNWIND $rows AS row
MATCH (item:`Item` {`id`: row[0]})
SET item.`segregation` = row[1]
