"""The yield of several metrics at once, through a copula (Li, Tang and Xiao, 2017)."""
