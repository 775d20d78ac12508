MATCH (action:OfframpAction {graph: $graph})
WHERE action.at IS NOT NULL
RETURN properties(action) ORDER BY action.at
