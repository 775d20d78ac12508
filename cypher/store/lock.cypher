// Write first and read after: under read committed, the other order would be a race.
MATCH (state:OfframpState {graph: $graph})
SET state.locked = true
REMOVE state.locked
RETURN state.epoch AS epoch, coalesce(state.sequence, 0) AS sequence
