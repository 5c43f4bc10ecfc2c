"""A causal language model from Hugging Face, as a function for `clustlm.rescore`."""

from collections.abc import Callable

import torch
from torch.nn.functional import cross_entropy
from torch.nn.utils.rnn import pad_sequence
from transformers import AutoModelForCausalLM, AutoTokenizer


def causal_scorer(name: str, batch: int = 16) -> Callable[[list[str]], torch.Tensor]:
    """A function from strings to their natural log probabilities under the model `name`."""
    tokenizer = AutoTokenizer.from_pretrained(name)
    network = AutoModelForCausalLM.from_pretrained(name).eval()

    @torch.inference_mode()
    def score(texts: list[str]) -> torch.Tensor:
        pieces = tokenizer(texts, add_special_tokens=False)["input_ids"]
        rows = [torch.tensor([tokenizer.bos_token_id, *ids]) for ids in pieces]
        scores = torch.zeros(len(rows))
        for part in torch.tensor([*map(len, rows)]).argsort().split(batch):
            ids = pad_sequence([rows[i] for i in part], True, -100).to(network.device)
            logits = network(ids.clamp(min=0)).logits.flatten(0, 1).float()
            targets = ids.roll(-1, 1)
            targets[:, -1] = -100  # cross_entropy skips this value
            losses = cross_entropy(logits, targets.flatten(), reduction="none")
            scores[part] = -losses.view_as(ids).sum(1).cpu()
        return scores

    return score
