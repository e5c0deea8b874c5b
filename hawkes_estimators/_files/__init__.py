"""From a delimited text file to a data frame."""
