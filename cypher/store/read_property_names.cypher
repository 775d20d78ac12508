// Those of the names that some item has as a property.
UNWIND $names AS name
WITH name WHERE EXISTS { MATCH (item:`Item`) WHERE item[name] IS NOT NULL }
RETURN name
