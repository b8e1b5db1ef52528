"""Every limit by which a measured MR scan is planned or checked.

"Net" means set on the random scans of scripts/benchmarks/raw_mri, with seeds below 12000.
"""

# The survey
#: Slices. Enough to meet anatomy that wraps in a fifth of the stack.
SURVEYED_SLICES = 5
#: Of the brightest surveyed slice's echo. Fainter slices decide nothing. Net.
FAINT_SLICE = 0.25
#: Of that echo. A transform in float32 leaves this much in the empty slices of a volume.
EMPTY_SLICE = 1e-6

# Frames
#: So many frames in a row show the noise, in the points that they sample again.
FRAMES_FOR_NOISE = 16
#: For each pixel, of the shots that are pooled for the maps. Full radial sampling takes about 3.
POOLED_SAMPLES = 8

# The sampled points
#: Of the acquired lines' samples. So few zeros do no harm, whatever their cause.
STRAY_ZEROS = 1e-3
#: Times the median sample. A zero with a brighter neighbour was dropped, not measured.
BRIGHT_NEIGHBOUR = 30
#: Acceleration. Digitised data hold a few exact zeros, and are still fully sampled.
FULLY_SAMPLED = 1.01
#: Of a mask's points. A mask that was made for this scan keeps fewer that hold nothing.
EMPTY_IN_MASK = 0.1
#: Samples on the short side of the centre. Fewer do not give the phase of the image.
SHORTEST_ECHO_SIDE = 4

# Centring, and calibration lines that were stored apart
#: Samples, by which the phase of the image may move the echo's peak.
PEAK_ERROR = 2
#: Of the image's side. A doubt about its length that stretches it by less is passed over.
HARMLESS_STRETCH = 0.02
#: A ratio of two lines' energies. Closer lines may both be noise. Net.
LINES_DIFFER = 2.0
#: Of their norm. Two measurements of the same lines differ by less, and two contrasts by more.
SAME_LINES = 0.1

# Spikes
#: A sample's energy over that of the third brightest near it. Measured scans have up to 10.
SPIKE = 20
#: The same over the brightest at its mirror image. Net.
SPIKE_OVER_TWIN = 5
#: Of the slice's energy, without its peak. Weaker spikes do not show.
SPIKE_SHARE = 5e-5

# Radial spokes: how wide the object is, and gradient delays
#: The object reaches as far as the mean projection has so many times the noise's energy, and this
#: share of its own peak. Net.
LIT_OVER_NOISE, LIT_PROJECTION = 1.5, 1e-4
#: Of the object's width, that is left free around it. A tight fit costs up to 1 dB. Net.
ROOM = 0.1
#: Of the central samples' norm. Spokes that disagree by less need no correction. Net.
SPOKES_DISAGREE = 0.008
#: In samples, and in radians. A fit that finds no more is of its own error. Net.
HARMLESS_DELAY = 0.1
#: Of that disagreement. Delays are believed if they leave less. Net.
LEFT_BY_DELAYS = 0.7
#: Or if they leave less than so many times the noise, and take away so many times its variance.
#: Five numbers fitted to noise alone take away about 5.
LEFT_AS_NOISE, CLEAR_DELAYS = 1.4, 40

# The coils
#: The noisiest coil over the quietest. Less, seen in the scan alone, is not worth its error.
UNEVEN_NOISE = 2.0
#: Times the noise. Whitened by the scan alone, some mixtures of the coils have this much. Net.
WHITENING_ERROR = 1.25
#: The power halfway out in k-space, over that at its edge. Noise has 1, and signal more. Net.
SIGNAL_ABOVE = 3.0
#: The share of the signal's power halfway out that is typically left at the edge. Net.
SIGNAL_AT_EDGE = 0.09
#: Of the largest noise power. Less is a dead channel, or a copy of others, rounded in float32.
DEAD_CHANNEL = 1e-6
#: Virtual coils. More add time, and next to no signal.
MOST_COILS = 16
#: Central lines. With so many of its own, a scan needs no reference.
AMPLE_CALIBRATION = 16
#: Of one coil's noise energy. Net: a second set of maps that explains less adds more noise than it
#: removes ghosts.
SECOND_SET_ENERGY = 0.25
#: Of the signal, that has a second set. One too many costs only time. Net.
OVERLAP = 0.024
#: The most energy on the image's border, over its bright level. With less, nothing wraps. Net.
LIT_BORDER = 0.03
#: The same two for anatomy that wraps by a pixel or so. That is next to no overlap, but far more
#: than the noise of a clean scan. Net.
BRIGHT_BORDER, THIN_WRAP_ENERGY = 0.2, 20
#: Central lines. Fewer do not show where the object lies.
LOCATING_LINES = 6
#: Times the noise. Estimated maps add at least this much error, and too low a level costs far more
#: than too high a one. Net.
MAP_ERROR = 1.18
#: Of the image's bright level. Estimated maps are never exact, so no data are trusted further.
LOWEST_NOISE = 1e-3

# The checks
#: The median line's peak energy over the brightest line's: above the first, lines have no common
#: centre, and below the second they do. Net.
FLAT_LINES, PEAKED_LINES = 0.15, 0.05
#: A ratio of sample counts. An image spreads over so many more samples than its k-space. Net.
IMAGE_SPREAD = 10
#: The energy in the middle of a rolled image, over that at its border. Net.
EMPTY_MIDDLE = 0.1
#: The energy at the border, over the most on either side. One body has more, and two less. Net.
BORDER_WAIST = 0.58
#: The energy of the step across the border, over that of the steps near it. Net: one body has
#: under 2, and two that are cut have over 5.
BORDER_STEP = 3.0
#: How unlike the coils see mirrored lines further out, over further in. One body has less. Net.
PARTING_COILS = 0.8
#: Of the signal on the border. Where more has a second set of maps, two bodies overlap. Net.
BORDER_OVERLAP = 0.1
#: Of the data's norm, that least squares leaves beyond the noise. Spokes measure the centre again
#: and again, and so show every small error. Above what the published sound scans leave.
MISFIT, RADIAL_MISFIT = 0.07, 0.15
#: The slices of one coil are more alike than the first, by the correlation of the two brightest,
#: and their centres lie closer than the second, in radii of the object. Measured arrays have 0.6.
#: Less will do where no maps explain the data. Net.
LIKE_SLICES, LIKE_SLICES_IF_UNEXPLAINED = (0.98, 0.1), (0.5, 0.15)
#: Of the signal in the middle third of the image, that has a second set. Wrapping gives under 0.1.
GHOSTED_MIDDLE = 0.5
#: The energy that this set explains there, over that of each mixture of the coils that is left.
GHOSTS = 2.5
#: Of the detail's energy, twice that which other frequencies bring into phase. Net: sound spirals
#: have up to 0.07.
REFOCUSED = 0.085
#: Times the RMS of what no maps explain, which then counts as noise. With less, spirals with
#: off-resonance come out worse than by gridding.
MISFIT_AS_NOISE = 3.0
