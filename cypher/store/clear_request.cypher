// The write locks the node, so that an answer that is being committed is seen.
MATCH (request:OfframpRequest {graph: $graph, id: $id})
SET request.id = $id
WITH request WHERE request.answer IS NULL OR NOT $keep_answer
DELETE request
