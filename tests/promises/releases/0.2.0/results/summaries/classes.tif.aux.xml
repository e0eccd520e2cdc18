<PAMDataset>
  <PAMRasterBand band="1">
    <CategoryNames>
      <Category>nodata</Category>
      <Category>vegetation</Category>
      <Category>soil</Category>
      <Category>asphalt</Category>
    </CategoryNames>
  </PAMRasterBand>
</PAMDataset>