"""From a scan or a dataset to finished slices, for the commands and the API alike."""
