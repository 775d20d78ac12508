MATCH (request:OfframpRequest {graph: $graph, id: $id})
RETURN request.answer
