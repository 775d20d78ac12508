// The heartbeat is on the state, and also on a node of its own, which no commit locks.
MATCH (state:OfframpState {graph: $graph})
OPTIONAL MATCH (beat:OfframpHeartbeat {graph: $graph, epoch: state.epoch})
RETURN properties(state) AS state,
       coalesce(beat.at, state.heartbeat_at).epochMillis AS heartbeat,
       timestamp() AS now
