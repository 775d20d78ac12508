"""Mirror the penalties topic in Valkey or Redis, under the topic's own keys.

    pip install valkey
    python feed_valkey.py localhost:9092 penalties valkey://localhost:6379

A site then gets all that one list needs with a single `MGET rule item:SOURCE item:A item:B ...`.
Each start reads the topic from its beginning, so an emptied Valkey is filled by a restart.
"""

import sys

from kafka import KafkaConsumer
from valkey import Valkey

bootstrap, topic, url = sys.argv[1:]
store = Valkey.from_url(url)
consumer = KafkaConsumer(
    topic,
    bootstrap_servers=bootstrap,
    auto_offset_reset="earliest",
    isolation_level="read_committed",
    allow_auto_create_topics=False,
)
while True:
    writes = store.pipeline()
    for messages in consumer.poll(timeout_ms=1000).values():
        for message in messages:
            if message.value is None:
                writes.delete(message.key)
            else:
                writes.set(message.key, message.value)
    writes.execute()
