// Z, its budget, any reasons to doubt it, and its age.
// An idle worker writes nothing, so an old Z is still current while the heartbeat is recent.
MATCH (state:OfframpState {graph: /*$graph*/ 'default'})
USING INDEX SEEK state:OfframpState(graph)
WHERE state.sequence IS NOT NULL
OPTIONAL MATCH (beat:OfframpHeartbeat {graph: /*$graph*/ 'default'})
USING INDEX SEEK beat:OfframpHeartbeat(graph)
WITH state, coalesce(beat.at, state.heartbeat_at) AS heartbeat_at
WITH state, heartbeat_at,
     coalesce(heartbeat_at > datetime() - duration('PT15S'), false)
       AND coalesce(state.deployment, '') <> 'a command' AS worker
// The writer stores the doubts that it can see. These show only from outside.
CALL (state, worker) {
  OPTIONAL MATCH (entry:OfframpOutbox {graph: /*$graph*/ 'default'})
  WHERE entry.sequence IS NOT NULL
    AND coalesce(state.served_topic, state.penalties_topic) IS NOT NULL
    AND (NOT worker OR entry.at < datetime() - duration('PT5S'))
  RETURN count(entry) > 0 AS unsent
}
WITH state, heartbeat_at,
     [doubt IN coalesce(state.doubts, []) | {
       code: split(doubt, ': ')[0], message: substring(doubt, size(split(doubt, ': ')[0]) + 2)
     }] AS stored,
     [doubt IN [
       CASE WHEN unsent THEN {
         code: 'not_served', message: 'Lists wait in the outbox, so viewers get older ones.'
       } END,
       CASE WHEN state.next_expiry <= timestamp() / 1000.0 THEN {
         code: 'expired_verdicts', message: 'A verdict has expired since the last write.'
       } END,
       // Cypher cannot count the events that wait, so a topic that nobody follows is in doubt.
       CASE WHEN NOT worker AND (state.exposure_outdated OR (state.position IS NOT NULL AND
         (heartbeat_at IS NOT NULL OR state.updated_at < datetime() - duration('PT5M')))) THEN {
         code: 'no_worker', message: 'No worker is running, so these figures may be out of date.'
       } END
     ] WHERE doubt IS NOT NULL] AS outside,
     CASE WHEN state.exposure_budget IS NULL THEN state.max_segregation <= state.budget
          ELSE coalesce(state.exposure <= state.exposure_budget, false)
               AND coalesce(state.max_segregation <= state.budget, true) END AS budget_met
WITH state, heartbeat_at, budget_met,
     stored + [doubt IN outside WHERE NOT doubt.code IN [own IN stored | own.code]] AS doubts
RETURN state.max_segregation AS max_segregation,
       state.budget AS budget,
       budget_met,
       budget_met AND doubts = [] AND state.harmful_items > 0 AND state.phase = 'whole' AS all_clear,
       doubts,
       state.updated_at AS updated_at,
       (timestamp() - state.updated_at.epochMillis) / 1000.0 AS age_seconds,
       (timestamp() - heartbeat_at.epochMillis) / 1000.0 AS heartbeat_seconds,
       state.mean_segregation AS mean_segregation,
       state.harmful_items AS harmful_items,
       state.closed_traps AS closed_traps,
       state.max_outside_traps AS max_outside_traps,
       state.exposure AS exposure,
       state.exposure_budget AS exposure_budget,
       state.relevance_lost AS relevance_lost,
       state.active_rewirings AS active_rewirings,
       state.reordered_lists AS reordered_lists,
       state.mode AS mode,
       state.paused AS paused,
       state.phase = 'whole' AS complete;
