MATCH (entry:OfframpJournal {graph: $graph})
WHERE $after < entry.sequence <= $upto
RETURN entry.items AS items, entry.scored AS scored, entry.scores AS scores
ORDER BY entry.sequence
