"""The names of products' files, as patterns. The first group of each is the product's own name."""

HLS_GRANULE = r"HLS\.[LS]30\.T\w{5}\.\d{7}T\d{6}\.v2\.\d+"
HLS_FILE = rf"({HLS_GRANULE})\.(\w+)\.tif"
DLR_IMAGE = r"(?i)(.*)SPECTRAL_IMAGE(?:_COG)?\.(?:TIFF?|BSQ|BIL|BIP|JP2)"
