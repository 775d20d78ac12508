// What else there is, for someone who has yet to set the label or the relationship type.
RETURN COLLECT {
         CALL db.labels() YIELD label WHERE NOT label STARTS WITH 'Offramp'
         RETURN label ORDER BY label LIMIT 10
       } AS labels,
       COLLECT {
         MATCH (:`Item`)-[edge]->(:`Item`)
         WITH edge LIMIT 10000
         RETURN DISTINCT type(edge) AS type ORDER BY type LIMIT 10
       } AS types
