MERGE (request:OfframpRequest {graph: $graph, id: $request.id})
ON CREATE SET request += $request, request.at = datetime()
