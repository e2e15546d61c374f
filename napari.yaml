name: napari-hdrdenoise
display_name: HDR Denoise
categories: [Image Processing, IO]
contributions:
  commands:
    - id: napari-hdrdenoise.read
      title: Read a bracket or a radiance image
      python_name: napari_hdrdenoise.plugin.readers:get_reader

    - id: napari-hdrdenoise.write_radiance
      title: Save radiance with its sigma
      python_name: napari_hdrdenoise.plugin.writers:write_radiance
    - id: napari-hdrdenoise.write_picture
      title: Save an 8-bit picture
      python_name: napari_hdrdenoise.plugin.writers:write_picture
    - id: napari-hdrdenoise.write_picture_16bit
      title: Save a 16-bit picture
      python_name: napari_hdrdenoise.plugin.writers:write_picture_16bit
    - id: napari-hdrdenoise.write_series
      title: Save a series as OME-TIFF or OME-Zarr
      python_name: napari_hdrdenoise.plugin.writers:write_series
    - id: napari-hdrdenoise.write_channels
      title: Save layers as the channels of one OME-TIFF or OME-Zarr
      python_name: napari_hdrdenoise.plugin.writers:write_channels

    - id: napari-hdrdenoise.sample_stars
      title: Make the star field sample
      python_name: napari_hdrdenoise.plugin.samples:stars
    - id: napari-hdrdenoise.sample_fluorescence
      title: Make the fluorescence sample
      python_name: napari_hdrdenoise.plugin.samples:fluorescence
    - id: napari-hdrdenoise.sample_night
      title: Make the night scene sample
      python_name: napari_hdrdenoise.plugin.samples:night

    - id: napari-hdrdenoise.open_bracket
      title: Open an exposure bracket
      python_name: napari_hdrdenoise.plugin.widgets.open_bracket:OpenBracketWidget
    - id: napari-hdrdenoise.merge
      title: Merge exposures
      python_name: napari_hdrdenoise.plugin.widgets.merge:MergeWidget
    - id: napari-hdrdenoise.batch
      title: Merge all brackets in a folder
      python_name: napari_hdrdenoise.plugin.widgets.batch:BatchWidget
    - id: napari-hdrdenoise.align
      title: Align frames
      python_name: napari_hdrdenoise.plugin.widgets.frames:AlignWidget
    - id: napari-hdrdenoise.non_local_merge
      title: Merge exposures by similar patches
      python_name: napari_hdrdenoise.plugin.widgets.merge:NonLocalMergeWidget
    - id: napari-hdrdenoise.cluster_average
      title: Average each exposure with the longer ones
      python_name: napari_hdrdenoise.plugin.widgets.frames:ClusterAverageWidget
    - id: napari-hdrdenoise.denoise
      title: Denoise
      python_name: napari_hdrdenoise.plugin.widgets.denoise:DenoiseWidget
    - id: napari-hdrdenoise.noise
      title: Measure sensor noise
      python_name: napari_hdrdenoise.plugin.widgets.noise:NoiseWidget
    - id: napari-hdrdenoise.tone_map
      title: Tone map
      python_name: napari_hdrdenoise.plugin.widgets.tone_map:ToneMapWidget
    - id: napari-hdrdenoise.denoise_picture
      title: Denoise a tone-mapped picture
      python_name: napari_hdrdenoise.plugin.widgets.denoise_picture:DenoisePictureWidget
    - id: napari-hdrdenoise.compensate_bias
      title: Compensate noise bias
      python_name: napari_hdrdenoise.plugin.widgets.compensate_bias:CompensateBiasWidget
    - id: napari-hdrdenoise.compare
      title: Compare two images
      python_name: napari_hdrdenoise.plugin.widgets.compare:CompareWidget
    - id: napari-hdrdenoise.noise_level
      title: Measure one image's noise level
      python_name: napari_hdrdenoise.plugin.widgets.noise:NoiseLevelWidget
    - id: napari-hdrdenoise.guidance_image
      title: Make a bracket's guidance image
      python_name: napari_hdrdenoise.plugin.widgets.upsample:GuidanceImageWidget
    - id: napari-hdrdenoise.upsample
      title: Upsample by a guide
      python_name: napari_hdrdenoise.plugin.widgets.upsample:UpsampleWidget
    - id: napari-hdrdenoise.guided_filter
      title: Smooth by a guide
      python_name: napari_hdrdenoise.plugin.widgets.upsample:GuidedFilterWidget

  readers:
    - command: napari-hdrdenoise.read
      accepts_directories: true
      filename_patterns: [
        "*.3fr", "*.arw", "*.cr2", "*.cr3", "*.crw", "*.dcr", "*.erf", "*.fff", "*.iiq", "*.kdc",
        "*.mef", "*.mos", "*.mrw", "*.nef", "*.nrw", "*.orf", "*.pef", "*.raf", "*.raw", "*.rw2",
        "*.rwl", "*.sr2", "*.srf", "*.srw", "*.x3f", "*.dng", "*.jpg", "*.jpeg", "*.jpe", "*.png",
        "*.heic", "*.heif", "*.hif", "*.bmp", "*.webp", "*.tif", "*.tiff", "*.fits", "*.fit", "*.fts",
        "*.fz", "*.fits.gz", "*.fit.gz", "*.fts.gz", "*.fits.bz2", "*.fit.bz2", "*.fts.bz2", "*.exr",
        "*.hdr", "*.rgbe", "*.pic", "*.pfm", "*.xisf", "*.zarr", "*.nd2", "*.czi", "*.lif",
        "*.mrc", "*.mrcs", "*.rec", "*.st"
      ]

  writers:
    - command: napari-hdrdenoise.write_radiance
      display_name: radiance
      layer_types: [image]
      filename_extensions: [.exr, .tif, .tiff, .fits, .fit, .hdr, .dng]
    - command: napari-hdrdenoise.write_picture
      display_name: 8-bit picture
      layer_types: [image]
      filename_extensions: [.png, .jpg, .jpeg, .tif, .tiff]
    - command: napari-hdrdenoise.write_picture_16bit
      display_name: 16-bit picture
      layer_types: [image]
      filename_extensions: [.png, .tif, .tiff, .avif]
    - command: napari-hdrdenoise.write_series
      display_name: series
      layer_types: [image]
      filename_extensions: [.ome.tif, .ome.tiff, .ome.zarr, .zarr]
    - command: napari-hdrdenoise.write_channels
      display_name: channels
      layer_types: ["image{2,999}"]
      filename_extensions: [.ome.tif, .ome.tiff, .ome.zarr, .zarr]

  sample_data:
    - command: napari-hdrdenoise.sample_stars
      key: stars
      display_name: Star field
    - command: napari-hdrdenoise.sample_fluorescence
      key: fluorescence
      display_name: Fluorescence
    - command: napari-hdrdenoise.sample_night
      key: night
      display_name: Night scene (RAW)

  widgets:
    - command: napari-hdrdenoise.open_bracket
      display_name: Open Bracket
    - command: napari-hdrdenoise.merge
      display_name: Merge
    - command: napari-hdrdenoise.denoise
      display_name: Denoise
    - command: napari-hdrdenoise.tone_map
      display_name: Tone Map
    - command: napari-hdrdenoise.batch
      display_name: Batch
    - command: napari-hdrdenoise.align
      display_name: Align
    - command: napari-hdrdenoise.non_local_merge
      display_name: Non-local Merge
    - command: napari-hdrdenoise.cluster_average
      display_name: Cluster Average
    - command: napari-hdrdenoise.denoise_picture
      display_name: Denoise Picture
    - command: napari-hdrdenoise.compensate_bias
      display_name: Compensate Bias
    - command: napari-hdrdenoise.noise
      display_name: Noise
    - command: napari-hdrdenoise.noise_level
      display_name: Noise Level
    - command: napari-hdrdenoise.compare
      display_name: Compare
    - command: napari-hdrdenoise.guidance_image
      display_name: Guidance Image
    - command: napari-hdrdenoise.upsample
      display_name: Upsample
    - command: napari-hdrdenoise.guided_filter
      display_name: Guided Filter

  menus:
    napari/file/io_utilities:
      - command: napari-hdrdenoise.open_bracket
      - command: napari-hdrdenoise.batch
    napari/layers/project:
      - command: napari-hdrdenoise.merge
      - command: napari-hdrdenoise.non_local_merge
      - command: napari-hdrdenoise.guidance_image
    napari/layers/transform:
      - command: napari-hdrdenoise.upsample
    napari/layers/register:
      - command: napari-hdrdenoise.align
    napari/layers/filter:
      - command: napari-hdrdenoise.denoise
      - command: napari-hdrdenoise.cluster_average
      - command: napari-hdrdenoise.denoise_picture
      - command: napari-hdrdenoise.compensate_bias
      - command: napari-hdrdenoise.guided_filter
    napari/layers/measure:
      - command: napari-hdrdenoise.noise
      - command: napari-hdrdenoise.noise_level
      - command: napari-hdrdenoise.compare
    napari/layers/visualize:
      - command: napari-hdrdenoise.tone_map
