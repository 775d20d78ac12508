SHOW FULLTEXT INDEXES YIELD name, labelsOrTypes, properties, state
WHERE labelsOrTypes = [$label] AND properties = [$property] AND state = 'ONLINE'
RETURN name
