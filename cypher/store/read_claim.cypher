MATCH (state:OfframpState {graph: $graph, claim: $claim})
RETURN state.epoch
