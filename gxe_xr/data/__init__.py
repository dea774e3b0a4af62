"""Building and screening data."""

from .assembly import make_data
from .description import describe
from .screening.marginal import marginal_p_values, screen
from .snps import filter_snps, snp_statistics
