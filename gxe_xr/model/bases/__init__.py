"""A file for each basis: the functions of E by which a term's effects multiply a gene.

Each has ``values(term, centred)``, which returns (sample, effect) from the term's columns of E less their
training means. The values should average zero there. A file that also has ``choose(cohort, request)`` is
asked by ``adjust="auto"``, and returns the `Term` rows that these data should get. They are stored
with the model.
"""
