SHOW RANGE INDEXES YIELD name, entityType, labelsOrTypes, properties, state, owningConstraint
WHERE entityType = 'NODE'
RETURN name, labelsOrTypes[0] AS label, properties, state, owningConstraint IS NOT NULL AS unique
