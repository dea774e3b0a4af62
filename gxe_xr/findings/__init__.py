"""What a posterior says of loci: their regions, credible sets, effect sizes and hotspots."""
