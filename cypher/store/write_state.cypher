MATCH (state:OfframpState {graph: $graph})
SET state += $state, state.heartbeat_at = datetime()
