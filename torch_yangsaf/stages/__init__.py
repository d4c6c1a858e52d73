"""The stages of the analysis, one module each. They may change between releases."""
