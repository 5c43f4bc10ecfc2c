"""The values of `export`. Each function takes the `path` to write, and what it writes there."""

from clustlm.methods.keys import Keys
from clustlm.methods.table import option


class Export(Keys):
    """An export with nothing to set."""

    group = "export"


for _name, _function, _files, _suffixes in (
    ("arpa", "arpa_writer.write_arpa", ("lm.arpa", "lm.classes"), ()),
    ("srilm", "classes.export_srilm", ("classes.srilm",), ()),
    ("mkcls", "classes.write_mkcls", ("classes.mkcls", "classes.mkcls.cats"), (".vcb.classes",)),
    ("clustercat", "classes.write_clustercat", ("classes.clustercat",), ()),
    ("paths", "classes.export_paths", ("classes.paths",), ("paths",)),
    ("tsv", "classes.write_tsv", ("classes.tsv",), ()),
    ("counts", "counts.write_counts", ("counts.tsv",), ("counts.tsv",)),
    ("scores", "scores.write_scores", ("scores.tsv",), ("scores.tsv",)),
):
    option(_name, f"formats.{_function}", files=_files, suffixes=(f".{_name}", *_suffixes))(Export)
