MATCH (entry:OfframpOutbox {graph: $graph})
WHERE entry.sequence IN $sequences
DELETE entry
