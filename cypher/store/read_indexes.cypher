SHOW RANGE INDEXES
YIELD name, entityType, labelsOrTypes, properties, state, populationPercent, owningConstraint
WHERE entityType = 'NODE'
RETURN name, labelsOrTypes[0] AS label, properties, state, populationPercent AS percent,
       owningConstraint IS NOT NULL AS unique
