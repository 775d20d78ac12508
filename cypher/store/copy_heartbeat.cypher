MATCH (state:OfframpState {graph: $graph})
SET state.locked = true
REMOVE state.locked
WITH state WHERE state.epoch = $epoch
SET state.heartbeat_at = CASE WHEN $alive THEN datetime() END
