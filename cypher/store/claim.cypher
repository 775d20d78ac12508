// Setting a property from its own value locks the node before the value is read.
MERGE (state:OfframpState {graph: $graph})
SET state.epoch = coalesce(state.epoch, 0) + 1,
    state.schema_version = coalesce(state.schema_version, $schema_version),
    state.writer = $writer,
    state.heartbeat_at = datetime()
RETURN state.epoch AS epoch
