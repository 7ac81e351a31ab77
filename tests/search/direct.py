"""Prints the vectors of the texts in a JSON file: one text at a time, with no padding and no Headrace."""

import json
import sys
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from tokenizers import Tokenizer


def download(file: str) -> str:
    revision = "751bff37182d3f1213fa05d7196b954e230abad9"
    return str(hf_hub_download("Xenova/all-MiniLM-L6-v2", file, revision=revision))


options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
session = onnxruntime.InferenceSession(download("onnx/model.onnx"), options)
tokenizer = Tokenizer.from_file(download("tokenizer.json"))
tokenizer.no_padding()
tokenizer.no_truncation()

vectors = []
for text in json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")):
    ids = np.array([tokenizer.encode(text).ids])
    inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
    mean = session.run(None, inputs)[0][0].astype(np.float64).mean(axis=0)
    vectors.append((mean / np.linalg.norm(mean)).tolist())
print(json.dumps(vectors))
