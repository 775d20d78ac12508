FOREACH (row IN $changes | CREATE (change:OfframpChange {graph: $graph}) SET change += row)
FOREACH (row IN $points | CREATE (point:OfframpPoint {graph: $graph}) SET point += row)
FOREACH (row IN $actions | CREATE (action:OfframpAction {graph: $graph}) SET action += row)
