"""Taking the decisions about a CT scan, from its keys, its file and its survey, in that order."""
