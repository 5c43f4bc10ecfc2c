_target_: clustlm.formats.classes.read_classes
path: ???
