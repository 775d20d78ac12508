MATCH (parcel:OfframpOutbox {graph: $graph})
WHERE parcel.sequence IN $sequences
DELETE parcel
