"""The method table, from which help, validation and config keys follow. No NumPy here."""

from unmix_cli.catalog import bayes, classes, extractors, least_squares, lqip, rnmf, targets, undu

MODELS = (
    *least_squares.ROWS,
    *bayes.ROWS,
    *rnmf.ROWS,
    *undu.ROWS,
    *lqip.ROWS,
    *classes.ROWS,
    *targets.ROWS,
)
EXTRACTORS = (*extractors.ROWS, *undu.EXTRACTOR_ROWS)
