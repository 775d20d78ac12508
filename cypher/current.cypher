// Z, its budget, any reasons to doubt it, and its age.
// An idle worker writes nothing, so an old Z is still current while the heartbeat is recent.
MATCH (state:OfframpState {graph: /*$graph*/ 'default'})
USING INDEX SEEK state:OfframpState(graph)
WHERE state.sequence IS NOT NULL
OPTIONAL MATCH (beat:OfframpHeartbeat {graph: /*$graph*/ 'default'})
USING INDEX SEEK beat:OfframpHeartbeat(graph)
WITH state, coalesce(beat.at, state.heartbeat_at) AS heartbeat_at, coalesce(state.doubts, []) AS doubts,
     CASE WHEN state.exposure_budget IS NULL THEN state.max_segregation <= state.budget
          ELSE coalesce(state.exposure <= state.exposure_budget, false)
               AND coalesce(state.max_segregation <= state.budget, true) END AS budget_met
RETURN state.max_segregation AS max_segregation,
       state.budget AS budget,
       budget_met,
       budget_met AND doubts = [] AND state.harmful_items > 0 AND state.phase = 'whole' AS all_clear,
       [doubt IN doubts | {
         code: split(doubt, ': ')[0], message: substring(doubt, size(split(doubt, ': ')[0]) + 2)
       }] AS doubts,
       state.updated_at AS updated_at,
       (timestamp() - state.updated_at.epochMillis) / 1000.0 AS age_seconds,
       (timestamp() - heartbeat_at.epochMillis) / 1000.0 AS heartbeat_seconds,
       state.mean_segregation AS mean_segregation,
       state.harmful_items AS harmful_items,
       state.closed_traps AS closed_traps,
       state.max_outside_traps AS max_outside_traps,
       state.exposure AS exposure,
       state.exposure_budget AS exposure_budget,
       state.active_rewirings AS active_rewirings,
       state.mode AS mode,
       state.paused AS paused,
       state.phase = 'whole' AS complete;
