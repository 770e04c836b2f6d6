"""The likelihood of Hu, Lin and Zeng (2010), with a file for each of its factors."""
