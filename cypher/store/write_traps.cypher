CALL () {
  MATCH (old:OfframpTrap {graph: $graph})
  DELETE old
}
UNWIND $rows AS row
CREATE (trap:OfframpTrap {graph: $graph})
SET trap += row
