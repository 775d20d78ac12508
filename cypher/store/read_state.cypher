MATCH (state:OfframpState {graph: $graph})
RETURN properties(state) AS state,
       (timestamp() - state.heartbeat_at.epochMillis) / 1000.0 AS silent_seconds
