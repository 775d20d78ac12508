// The harm seen in a visit, its budget, the relevance that rewirings cost, and the age of these.
// Exposure is null where it cannot be known. Each item's own is its property offramp_exposure.
MATCH (state:OfframpState {graph: /*$graph*/ 'default'})
USING INDEX SEEK state:OfframpState(graph)
WHERE state.sequence IS NOT NULL
RETURN state.exposure AS exposure,
       state.exposure_share AS share_of_visit,
       state.exposure_budget AS exposure_budget,
       state.relevance_lost AS relevance_lost,
       state.exposure_at AS measured_at,
       (timestamp() - state.exposure_at.epochMillis) / 1000.0 AS age_seconds;
