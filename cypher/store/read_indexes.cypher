SHOW INDEXES
YIELD name, type, entityType, labelsOrTypes, properties, state, populationPercent, owningConstraint
WHERE type = 'RANGE' OR (type = 'FULLTEXT' AND entityType = 'NODE' AND size(labelsOrTypes) = 1)
RETURN name, labelsOrTypes[0] AS label, properties, state, populationPercent AS percent,
       owningConstraint IS NOT NULL AS unique,
       CASE WHEN type = 'FULLTEXT' THEN 'words' WHEN entityType = 'NODE' THEN 'nodes' ELSE 'edges' END AS kind
