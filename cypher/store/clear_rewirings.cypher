MATCH (rewiring:OfframpRewiring {graph: $graph}) WHERE rewiring.source IS NOT NULL
CALL (rewiring) { DELETE rewiring } IN TRANSACTIONS OF 5000 ROWS
