MERGE (request:OfframpRequest {graph: $graph, id: $id})
ON CREATE SET request.action = $action, request.plan = $plan, request.at = datetime()
