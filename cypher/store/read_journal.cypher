MATCH (entry:OfframpJournal {graph: $graph})
WHERE $after < entry.sequence <= $upto
RETURN entry.items AS items, entry.scored AS scored, entry.scores AS scores,
       coalesce(entry.penalised, []) AS penalised, coalesce(entry.penalties, []) AS penalties
ORDER BY entry.sequence
