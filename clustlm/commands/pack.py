"""Write a model as one compact file, which every command and adapter opens.

A word, class or class + word n-gram that was estimated here loses nothing. With --size it is pruned
to the best model that fits. What was written is reported on standard error.

Examples:
  clustlm pack my-model -o lm.pack
  clustlm pack my-model -o small.pack --size 3MB --dev dev.txt
"""

import sys
from dataclasses import asdict

from clustlm.commands.shell import (
    MODEL,
    Parser,
    bars,
    output_file,
    stop_as_if_interrupted,
    text_files,
    texts_of,
)
from clustlm.methods.exports import Pack
from clustlm.pipeline.guards import model_files
from clustlm.text.paths import find_one


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = Parser("clustlm pack", __doc__)
    parser.add_argument("model", help=MODEL)
    parser.add_argument("-o", "--output", required=True, help="the file to write, NAME.pack")
    choosing = "held-out text, on which --size chooses each part's share and weight"
    parser.add_argument("--dev", help=choosing)
    parser.add_argument("--test", help="text to report perplexities on; by default that of --dev")
    parser.add_keys(Pack)
    options = parser.parse_intermixed_args(arguments)
    keys = asdict(Pack.of(parser.keys(options, Pack), "--"))
    output = None if options.output == "-" else options.output
    with output_file(output, [*model_files(find_one(options.model)), *text_files(options)]) as path:
        from clustlm.api import export
        from clustlm.opening import open_file
        from clustlm.packing.writer import described

        stop_as_if_interrupted()
        keys |= texts_of(options)
        with bars(options.model, always=True) as progress:
            found = export(
                open_file(options.model).model(), path, "pack", progress=progress, **keys
            )
    print(f"clustlm: {described(found)}", file=sys.stderr)
