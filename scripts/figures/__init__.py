"""The paper's figures, and the improperly trained denoisers."""
