"""The baseline: the encoder in a plain loop, with batches of 32. It reports texts a second."""

import time

from encoder import Encoder
from texts import texts

encode, all_texts = Encoder(threads=1), texts()
warm = len(all_texts) // 4
encode(all_texts[:32])
began = time.perf_counter()
for start in range(warm, len(all_texts), 32):
    encode(all_texts[start : start + 32])
print("result", (len(all_texts) - warm) / (time.perf_counter() - began))
