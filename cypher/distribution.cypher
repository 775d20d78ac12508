// How many harmful items have a segregation from 1 to 2, from 2 to 4, and so on.
// Trapped items come last, with both bounds infinite. The 1e-12 keeps a power of two in its own row.
MATCH (item:`Item`)
USING INDEX SEEK item:`Item`(`segregation`)
WHERE item.`segregation` > 0
WITH floor(log(item.`segregation`) / log(2) + 1e-12) AS power
WITH 2 ^ CASE WHEN power > 0 THEN power ELSE 0 END AS bound, count(*) AS items
WITH collect({bound: bound, items: items}) AS bands, sum(items) AS total
UNWIND bands AS band
RETURN band.bound AS at_least,
       2 * band.bound AS below,
       band.items AS items,
       toFloat(band.items) / total AS share
ORDER BY at_least;
