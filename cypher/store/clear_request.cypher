MATCH (request:OfframpRequest {graph: $graph, id: $id})
DELETE request
