MATCH (record:OfframpRewiring|OfframpChange|OfframpAction|OfframpPoint|OfframpTrap|OfframpOutbox
             |OfframpRequest|OfframpJournal|OfframpReview|OfframpDay|OfframpRelabelling)
WHERE record.graph = $graph
CALL (record) { DELETE record } IN TRANSACTIONS OF 1000 ROWS
