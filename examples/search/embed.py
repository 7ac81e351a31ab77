"""Adds the vector of its text to each record, for up to 32 records at once."""

from typing import Any

from encoder import Encoder
from headrace import vertex

# Loaded before `run`, so the dataflow starts only once the model is ready.
encode = Encoder()


@vertex(batch=32)
def embed(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    vectors = encode([record["text"] for record in records])
    return [{**record, "vector": vector} for record, vector in zip(records, vectors)]


if __name__ == "__main__":
    embed.run()
