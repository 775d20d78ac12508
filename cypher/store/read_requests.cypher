// One that its sender could not withdraw lapses, so that it cannot surprise anyone later.
MATCH (request:OfframpRequest {graph: $graph})
WHERE request.answer IS NULL AND request.at > datetime() - duration({seconds: $seconds})
RETURN properties(request) ORDER BY request.at
