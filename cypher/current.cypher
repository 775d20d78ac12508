// Z, its budget and its age.
// An idle worker writes nothing, so an old Z is still current while the heartbeat is recent.
MATCH (state:OfframpState {graph: /*$graph*/ 'default'})
USING INDEX SEEK state:OfframpState(graph)
WHERE state.sequence IS NOT NULL
RETURN state.max_segregation AS max_segregation,
       state.budget AS budget,
       state.max_segregation <= state.budget AS budget_met,
       state.updated_at AS updated_at,
       (timestamp() - state.updated_at.epochMillis) / 1000.0 AS age_seconds,
       (timestamp() - state.heartbeat_at.epochMillis) / 1000.0 AS heartbeat_seconds,
       state.mean_segregation AS mean_segregation,
       state.harmful_items AS harmful_items,
       state.closed_traps AS closed_traps,
       state.active_rewirings AS active_rewirings,
       state.mode AS mode,
       state.paused AS paused,
       state.phase = 'whole' AS complete;
