MATCH (day:OfframpDay {graph: $graph})
WHERE $since <= day.date <= $until
RETURN properties(day) ORDER BY day.date
