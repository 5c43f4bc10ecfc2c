"""Add words and phrases to a trained model, and save the result as a new model.

CATALOGUE has lines of slot<TAB>phrase, and may also be a folder with a file for each slot. WORDS
has lines of phrase<TAB>known word, or only phrases. In both, a line may end in <TAB>weight, and the
file may be CSV or JSON. Type names as they are written: they are folded to the model's alphabet.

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
    alone = "save only the phrases, and read the rest from the base model whenever they are opened"
    parser.add_argument("--phrases-only", action="store_true", help=alone)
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
    if is_exported and options.phrases_only:
        parser.error("--phrases-only writes a folder. Give -o a name without that suffix")
    with sparing([*model_files(find_one(options.model)), *lists]):
        check_writable(output, is_folder=not is_exported)
        from clustlm import api
        from clustlm.lm.new_words.slots import as_trained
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
        if is_exported:
            api.export(model, output)
        else:
            api.save(model, output, base=options.model if options.phrases_only else None)
    new = len(model.vocabulary.index.keys() - as_trained(old).vocabulary.index.keys())
    print(f"{output}: {len(model.vocabulary):,} words, {new:,} of them new.", file=sys.stderr)
