MATCH ()-[parked:`OFFRAMP_PARKED`]->()
RETURN count(parked) AS parked
