"""Bottom-up clustering: classes and their tree, by merging two classes at a time."""
