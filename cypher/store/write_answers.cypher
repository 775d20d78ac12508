MATCH (request:OfframpRequest {graph: $graph})
WHERE $answers[request.id] IS NOT NULL
SET request.answer = $answers[request.id]
