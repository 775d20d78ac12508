MATCH (suspect:OfframpReview {graph: $graph})
RETURN properties(suspect) ORDER BY suspect.place
