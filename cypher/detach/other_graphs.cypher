MATCH (state:OfframpState)
WHERE state.graph <> $graph
RETURN state.names
