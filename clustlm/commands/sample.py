"""Draw sentences from a model, one a line. An adaptive model starts afresh on each.

Example:
  clustlm sample my-model -n 5 --seed 1
"""

from clustlm.commands.shell import MODEL, Parser, bars, write
from clustlm.methods.keys import Keys, Natural, Positive
from clustlm.methods.run import Root


class Options(Keys):
    """The numbers that the command takes."""

    n: Natural = 10
    """how many sentences"""
    seed: Natural = Root.seed
    """the same seed and -n give the same sentences"""
    max_words: Positive = 1000
    """cut a sentence off at this length"""


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = Parser("clustlm sample", __doc__)
    parser.add_argument("model", help=MODEL)
    parser.add_keys(Options)
    given = parser.parse_args(arguments)
    options = Options.of(parser.keys(given, Options), "--")
    from clustlm.opening import open_file

    with bars(given.model):
        sampler = open_file(given.model).model().sampler(options.seed)
    for sentences in sampler.sentences(options.n, options.max_words):
        write("".join(" ".join(words) + "\n" for words in sentences).encode())
