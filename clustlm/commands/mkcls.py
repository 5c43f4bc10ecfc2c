"""Make word classes with mkcls's flags and files, for the scripts of Moses and GIZA++.

This writes OUT, with `word<TAB>class` on each line, and OUT.cats. As in mkcls, words are bytes in
any encoding, and only ASCII spaces separate them. Link it under the name mkcls to use it in a
script.

Example:
  clustlm-mkcls -c50 -n2 -pcorpus.txt -Vcorpus.vcb.classes opt
"""

import sys
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from clustlm.commands.shell import Parser, guarded, output_file, stop_as_if_interrupted
from clustlm.core.errors import log
from clustlm.core.files import check_writable
from clustlm.methods.build import build, choose
from clustlm.methods.clusterers import Exchange, LeaveOneOut
from clustlm.methods.run import Root
from clustlm.text.lines import piped_blocks
from clustlm.text.paths import find_files

_TUNING = ("-a", "-k", "-w", "-M", "-s", "-N", "-O", "-v", "-iran", "-iaio", "-igda", "-ifreq")
"""Flags that only affect mkcls's own search or log. They are ignored with a warning."""
_BYTES = "latin-1"
_ESCAPE = "\u0100"
"""mkcls treats `<s>` and `</s>` as ordinary words. Marking them with this character, which no byte
of the input decodes to, stops clustlm from reading them as sentence boundaries."""


def main() -> None:
    """Run the command."""
    guarded(lambda: run(sys.argv[1:]))


def run(arguments: list[str]) -> None:
    """Cluster the text, and write both files."""
    parser = Parser("clustlm-mkcls", __doc__)
    parser.add_argument("-c", type=int, default=100, help="the number of classes (100)")
    parser.add_argument(
        "-n", type=int, default=1, help="the effort: so many times our usual annealing (1)"
    )
    parser.add_argument(
        "-p", default="train", metavar="TEXT", help="the text, or - for standard input (train)"
    )
    parser.add_argument("-V", metavar="OUT", help="the file of classes; by default standard output")
    parser.add_argument("-m", type=int, default=0, help="rarer words stay in their first class")
    parser.add_argument("-r", type=int, default=Root.seed, help="the seed")
    discounted = "leaving-one-out, with this discount; -c is then an upper limit"
    parser.add_argument("-l", type=float, nargs="?", const=LeaveOneOut.discount, help=discounted)
    parser.add_argument("mode", nargs="?", type=str.lower, choices=["opt"], help="changes nothing")
    if ignored := [argument for argument in arguments if argument.startswith(_TUNING)]:
        log.warning("Ignoring %s, which only mkcls's own search has.", " ".join(ignored))
    # Give a bare -l its value, or argparse would take the following `opt` for it.
    glued = {"-l": f"-l{LeaveOneOut.discount}"}
    kept = [glued.get(word, word) for word in arguments if word not in ignored]
    options = parser.parse_args(kept)
    if min(options.c, options.n) < 1 or options.r < 0:
        parser.error("-c and -n must be 1 or more, and -r 0 or more")
    blocks = piped_blocks(options.p)
    with output_file(options.V, [] if options.p == "-" else find_files(options.p)) as path:
        check_writable(Path(f"{path}.cats"))
        from clustlm.formats.classes import write_mkcls

        write_mkcls(path, _classes(blocks, options), _BYTES)


def _classes(blocks: Iterable[str], options: Namespace) -> Any:
    from clustlm.data.reader import stream_bigrams
    from clustlm.data.sources import Sources
    from clustlm.text.reading import Reading
    from clustlm.text.words.records import Source

    stop_as_if_interrupted()
    as_bytes = (block.encode("utf-8", "surrogateescape").decode(_BYTES) for block in blocks)
    text = (block.replace("s>", f"s>{_ESCAPE}") for block in as_bytes)
    bigrams = stream_bigrams(Sources(Reading(tokenize="exact"), Source(options.p, lambda: text)))
    # With more classes than words, mkcls leaves some empty, but our clusterers refuse. So lower the
    # number of classes to fit.
    movable = int((bigrams.vocabulary.counts[1:] >= max(options.m, 1)).sum())
    keys = {"num_classes": min(options.c, bigrams.vocabulary.num_seen, movable + 1)}
    if options.l is None:
        sweeps = options.n * Exchange.anneal_sweeps
        keys |= {"anneal_sweeps": sweeps, "min_count": max(options.m, 1)}
    else:
        keys |= {"discount": options.l, "min_count": max(options.m, 2)}
    step = choose("clusterer", "exchange" if options.l is None else "leaving_one_out", keys)
    partition = build(step, {"bigrams": lambda: bigrams, "seed": lambda: options.r}).partition
    words = tuple(word.replace(_ESCAPE, "") for word in partition.vocabulary.words)
    return replace(partition, vocabulary=replace(partition.vocabulary, words=words))


if __name__ == "__main__":
    main()
