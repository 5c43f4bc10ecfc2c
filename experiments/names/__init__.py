"""Names as people type them, in three recognisers."""
