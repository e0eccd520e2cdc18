"""What every extractor starts from: sampling, screening and counting."""
