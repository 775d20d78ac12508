// As write_items, for a load into a database with no item. It is faster, as there is nothing to keep.
UNWIND $rows AS row
WITH row, CASE WHEN NOT row.deleted THEN row.label END AS label
CREATE (:`Item` {
  `id`: row.id,
  `title`: nullIf(row.title, ''),
  `harmful`: CASE WHEN NOT row.deleted THEN row.harmful END,
  `harm`: CASE WHEN 0 < label < 1 THEN label END,
  `offramp_origin`: 'created',
  `offramp_label`: coalesce(row.label, -1.0),
  `offramp_verdicts`: row.verdicts,
  `offramp_attributes`: row.attributes,
  `offramp_deleted`: CASE WHEN row.deleted THEN true END,
  `offramp_deleted_at`: row.deleted_at,
  `offramp_traffic`: row.traffic
})
