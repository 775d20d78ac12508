// Write first and read after: under read committed, the other order would be a race.
MERGE (state:OfframpState {graph: $graph})
SET state.locked = true
REMOVE state.locked
WITH state WHERE coalesce(state.epoch, 0) = $seen
SET state += $claim, state.epoch = $seen + 1, state.heartbeat_at = datetime()
MERGE (beat:OfframpHeartbeat {graph: $graph})
SET beat.epoch = $seen + 1, beat.at = datetime()
RETURN state.epoch AS epoch
