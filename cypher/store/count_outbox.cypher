MATCH (entry:OfframpOutbox {graph: $graph})
WHERE entry.sequence IS NOT NULL
RETURN count(*), (timestamp() - min(entry.at).epochMillis) / 1000.0
