"""Laws on the boundary of the null hypothesis that resemble one data set. Private."""
