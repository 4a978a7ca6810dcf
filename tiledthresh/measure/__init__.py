"""Mergeable statistics: block -> statistic, and statistic + statistic in any order."""
