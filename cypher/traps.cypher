// The largest closed traps: harmful items that recommend only each other.
// The column called missing says why no rewiring can open the trap, and is null if one can.
MATCH (trap:OfframpTrap {graph: /*$graph*/ 'default'})
USING INDEX SEEK trap:OfframpTrap(graph)
RETURN trap.size AS size, trap.items AS items, trap.missing AS missing
ORDER BY size DESC, items LIMIT /*$limit*/ 20;
