// For a graph whose index on the titles is not built yet.
MATCH (item:`Item`)
WHERE all(word IN $words WHERE toLower(toStringOrNull(item.`title`)) CONTAINS word)
RETURN toString(item.`id`) SKIP $skip LIMIT $limit
