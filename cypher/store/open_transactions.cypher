// A writer that was frozen or cut off in mid-commit still holds the lock on the state.
SHOW TRANSACTIONS YIELD transactionId, metaData
WHERE metaData.offramp_graph = $graph AND metaData.offramp_database = $database
  AND metaData.offramp_epoch <= $epoch
RETURN transactionId
