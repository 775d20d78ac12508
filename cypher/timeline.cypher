// Z over time, newest first.
// The peak is Z after the events of a cycle and before its rewirings.
MATCH (point:OfframpPoint {graph: /*$graph*/ 'default'})
USING INDEX SEEK point:OfframpPoint(graph, at)
WHERE point.at IS NOT NULL
WITH point ORDER BY point.graph DESC, point.at DESC LIMIT /*$limit*/ 100
RETURN point.at AS at,
       point.max_segregation AS max_segregation,
       point.peak AS peak,
       point.budget AS budget,
       point.active_rewirings AS active_rewirings,
       point.rewired AS rewired,
       point.undone AS undone;
