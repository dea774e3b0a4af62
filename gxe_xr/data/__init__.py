"""Building, reading and screening data."""

from .assembly import make_data
from .readers import read_data
from .screening import marginal_p_values, screen
from .snps import filter_snps, snp_statistics

__all__ = ["filter_snps", "make_data", "marginal_p_values", "read_data", "screen", "snp_statistics"]
