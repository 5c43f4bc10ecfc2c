"""Word classes judged as parts of speech, beside other tools'."""
