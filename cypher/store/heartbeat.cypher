MATCH (state:OfframpState {graph: $graph})
SET state.heartbeat_at = CASE WHEN $alive THEN datetime() END
