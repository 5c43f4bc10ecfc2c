"""The keys of the options that read classes and models from files."""

from clustlm.config.schema import schema, setting


@schema("clustlm.formats.classes.read_classes")
class ClassFile:
    """Classes made earlier."""

    path: str = setting("A file of classes.", path=True)
