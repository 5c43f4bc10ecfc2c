"""Write one ARPA file from one static model or a mixture of several.

The models may differ in kind, order and vocabulary. What was written is reported on standard error.

Examples:
  clustlm arpa my-model -o small.arpa --max-ngrams 1000000
  clustlm arpa a.arpa b.arpa -o mixed.arpa.gz --dev dev.txt --prune 1e-8
"""

import sys

from clustlm.commands.shell import (
    MODEL,
    Parser,
    bars,
    output_file,
    stop_as_if_interrupted,
    text_files,
    texts_of,
)
from clustlm.methods.exports import Arpa
from clustlm.pipeline.guards import model_files
from clustlm.text.paths import find_one


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = Parser("clustlm arpa", __doc__)
    parser.add_argument("models", nargs="+", metavar="model", help=MODEL)
    where = "compressed if its name says so; by default standard output"
    parser.add_argument("-o", "--output", default="-", help=where)
    parser.add_argument("--dev", help="text to tune the weights on, and to report perplexities on")
    parser.add_argument("--weights", type=weights, help="a weight for each model, such as 0.7,0.3")
    parser.add_argument("--test", help="text to report perplexities on")
    parser.add_keys(Arpa)
    options = parser.parse_intermixed_args(arguments)
    keys = vars(Arpa.of(parser.keys(options, Arpa), "--"))
    output = None if options.output == "-" else options.output
    if keys["classes"] and not output:
        parser.error("--classes writes a second file, beside the ARPA file. Name that with -o")
    inputs = [file for name in options.models for file in model_files(find_one(name))]
    with output_file(output, inputs + text_files(options)) as path:
        from clustlm.api import export
        from clustlm.lm.models.mixture import check_weights
        from clustlm.opening import open_file

        stop_as_if_interrupted()
        check_weights(len(options.models), options.weights, bool(options.dev))
        keys |= texts_of(options)
        with bars(*options.models, always=True) as progress:
            models = [open_file(name).model() for name in options.models]
            found = export(models, path, "arpa", weights=options.weights, progress=progress, **keys)
    report = f"{found['ngrams']:,} n-grams up to order {len(found['by_order'])}."
    if len(models) > 1:
        report += f" Weights: {','.join(f'{weight:.3f}' for weight in found['weights'])}."
    if "perplexity" in found:
        written, original = found["perplexity"], found["model_perplexity"]
        report += f" The file's perplexity is {written:,.2f}, and the model's {original:,.2f}."
        if "gain_kept" in found:
            report += f" It keeps {found['gain_kept']:.0%} of the gain over the word model."
    else:
        report += " Give --test TEXT to see the file's perplexity beside the model's."
    print(f"clustlm: {report}", file=sys.stderr)


def weights(text: str) -> list[float]:
    """Numbers with commas between them."""
    return [float(number) for number in text.split(",")]
