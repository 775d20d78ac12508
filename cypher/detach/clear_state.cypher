MATCH (record:OfframpState|OfframpHeartbeat)
WHERE record.graph = $graph
DELETE record
