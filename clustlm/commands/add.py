"""Add words and phrases to a trained model, and save the result as a new model.

CATALOGUE has lines of slot<TAB>phrase, each with an optional <TAB>weight. It may also be CSV, JSON,
or a folder with a file for each slot. WORDS has lines of phrase<TAB>known word, or only phrases.

Examples:
  clustlm add my-model -o mine --slots contacts.tsv
  clustlm add theirs.arpa -o wider --like words.txt --examples sentences.txt
"""

import sys
from pathlib import Path

from clustlm.commands.shell import MODEL, Parser, bars, stop_as_if_interrupted
from clustlm.core.files import check_writable, sparing
from clustlm.methods.models import Added
from clustlm.methods.table import row_for_file
from clustlm.pipeline.guards import model_files
from clustlm.text.paths import find_files, find_one


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = Parser("clustlm add", __doc__)
    parser.add_argument("model", help=MODEL)
    saved_as = "a folder for the new model, or a file such as NAME.arpa for that format"
    parser.add_argument("-o", "--output", required=True, metavar="NEW", help=saved_as)
    parser.add_argument("--slots", metavar="CATALOGUE", help="phrases for the model's slots")
    parser.add_argument("--replace", action="store_true", help="forget those slots' other phrases")
    parser.add_argument("--like", metavar="WORDS", help="phrases to use like known words")
    parser.add_argument("--examples", metavar="TEXT", help="sentences that hold those phrases")
    parser.add_argument("--encoding", help="that of CATALOGUE and WORDS, if it is not Unicode")
    parser.add_keys(Added)
    options = parser.parse_args(arguments)
    keys, output = Added.of(parser.keys(options, Added), "--"), Path(options.output)
    if not (options.slots or options.like):
        parser.error("there is nothing to add. Give --slots or --like")
    for flag, needed in (("replace", "slots"), ("examples", "like"), ("count", "like")):
        if getattr(options, flag) and not getattr(options, needed):
            parser.error(f"--{flag} needs --{needed}")
    lists = find_files([name for name in (options.slots, options.like, options.examples) if name])
    is_exported = bool(output.suffix and row_for_file("export", output))
    with sparing([*model_files(find_one(options.model)), *lists]):
        check_writable(output, is_folder=not is_exported)
        from clustlm import api
        from clustlm.opening import open_file

        stop_as_if_interrupted()
        with bars(options.model):
            old = model = open_file(options.model).model()
        if options.slots:
            how = {"replace": options.replace, "encoding": options.encoding}
            model = api.fill(model, options.slots, **how)
        if options.like:
            like, examples = Path(options.like), options.examples and Path(options.examples)
            model = api.add_words(model, like, examples, encoding=options.encoding, **vars(keys))
        (api.export if is_exported else api.save)(model, output)
    new = len(model.vocabulary.index.keys() - old.vocabulary.index.keys())
    print(f"{output}: {len(model.vocabulary):,} words, {new:,} of them new.", file=sys.stderr)
