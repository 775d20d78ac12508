CALL () {
  UNWIND $sources AS source
  MATCH (old:OfframpRewiring {graph: $graph, source: source})
  DELETE old
}
UNWIND $rows AS row
CREATE (rewiring:OfframpRewiring {graph: $graph})
SET rewiring += row
