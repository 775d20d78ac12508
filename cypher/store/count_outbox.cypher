MATCH (entry:OfframpOutbox {graph: $graph})
WHERE entry.sequence IS NOT NULL
RETURN count(*)
