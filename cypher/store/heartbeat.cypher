// No row comes back if another writer has claimed the graph since.
MATCH (beat:OfframpHeartbeat {graph: $graph})
SET beat.locked = true
REMOVE beat.locked
WITH beat WHERE beat.epoch = $epoch
SET beat.at = CASE WHEN $alive THEN datetime() END
RETURN beat.epoch
