MATCH (parcel:OfframpOutbox {graph: $graph})
WHERE parcel.sequence IS NOT NULL
RETURN min(parcel.sequence) AS oldest, sum(size(parcel.messages)) AS messages
