"""The text encoder that every system runs, on one thread, and the texts that it is given."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from tokenizers import Tokenizer


class Encoder:
    def __init__(self) -> None:
        folder = Path(os.environ["BENCH_MODEL"])
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(folder / "onnx/model.onnx", options)
        self._tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
        self._tokenizer.enable_padding()

    def __call__(self, texts: list[str]) -> Any:
        """One vector for each text: the mean over its tokens."""
        tokens = self._tokenizer.encode_batch(texts)
        ids = np.array([one.ids for one in tokens])
        mask = np.array([one.attention_mask for one in tokens])
        inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        weights = mask[:, :, None].astype(np.float32)
        return (self._session.run(None, inputs)[0] * weights).sum(axis=1) / weights.sum(axis=1)


def texts() -> list[str]:
    listed: list[str] = json.loads(Path(os.environ["BENCH_TEXTS"]).read_text())
    return listed
