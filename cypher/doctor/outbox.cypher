MATCH (entry:OfframpOutbox {graph: $graph})
WHERE entry.sequence IS NOT NULL
RETURN min(entry.sequence) AS oldest, sum(size(entry.messages)) AS messages
