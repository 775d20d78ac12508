MATCH (parcel:OfframpOutbox {graph: $graph})
WHERE parcel.sequence IS NOT NULL
RETURN parcel.sequence, parcel.messages ORDER BY parcel.graph, parcel.sequence LIMIT $limit
