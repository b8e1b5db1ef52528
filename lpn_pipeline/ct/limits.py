"""Every limit at which a decision about a CT scan turns, or a check warns.

"Net" marks one that was set on seeds below 1000 of `make benchmark-raw`, and "real" one that was
set so that measured scans of sound objects pass. The contrast is a sinogram's range of values.
"""

from typing import NamedTuple


class Proof(NamedTuple):
    #: The squared standard errors that a cause must explain, and its share of the disagreement.
    evidence: float
    share: float


# Which slices show an object.
#: Smoothed contrast over noise, below which there is none. Noise alone reaches 0.7.
LEAST_CLARITY = 1.5
#: Of the scan's contrast. Fainter slices have no say in its geometry. Net.
FAINT_SLICE = 0.2
#: Of the scan's contrast. No slice's own limits are scaled by less. Net.
LEAST_CONTRAST = 0.1

# What the values are.
#: Counts. No line integral is higher, and no open beam lower. Real.
FEWEST_COUNTS = 30
#: The most that a transmission may exceed 1 by, as a factor. Real.
BRIGHTEST_TRANSMISSION = 1.5
#: How near 1 the open beam of a transmission is: at its brightest, and at an end of the detector
#: that nothing shades, in any run of views and on average. Net.
NEAR_ONE, OPEN_END, OPEN_END_MEAN = 0.1, 0.03, 0.005
#: Of the contrast: how far above zero a single margin may be, if it is to show line integrals, and
#: how far below zero a dark object must reach to be negated ones. Net.
HIGHEST_LONE_AIR, NEGATED = 0.3, 0.5
#: The full scale of a picture, which may hold line integrals. Values clipped higher are counts.
BRIGHTEST_PICTURE = 255
#: Of the flats. Dimmer values, which are also few counts, are already corrected. By judgement.
DIMMEST_COUNTS = 0.1
#: Of the brightest counts: the most behind a slit, the least in the open beam next to it, and the
#: most in the object between. By judgement.
BEHIND_SLIT, OPEN_BEAM, SHADED = 0.15, 0.93, 0.85
#: Of the usual open beam. A dimmer bin is dead, or behind a slit. Real.
DIMMEST_BIN = 0.05
#: The variance of the flats' change over that of its noise. A mean of two times' flats is less
#: noisy than their interpolation, and has the smaller error up to 2.
FLAT_DRIFT = 3
#: Of the brightest flats. Dimmer ones were taken after the beam was lost, and tell of no drift.
DIMMEST_FLATS = 0.5
#: The share of the bins that are always at full scale, from which the open beam is above it.
SATURATED_BINS = 0.03
#: The share of the samples that must be below full scale for there to be an image. By judgement.
FEWEST_UNCLIPPED = 0.01
#: Of the detector: how far past its last sample below full scale the object may reach. Net.
HIDDEN_RIM = 0.04
#: Degrees. No scan turns less, so angles that span less are radians.
SHORTEST_ARC = 10
#: Of the steps between views in degrees: the most in radians, if those are to be taken. Net.
SMOOTHER_AS_RADIANS = 0.7
#: How many times steadier the totals of views must be than those of bins. By judgement.
STEADIER_TOTALS = 2

# Air.
#: Of the contrast: how level a margin of air is, and how far above the lowest bins. Net.
LEVEL_AIR, AIR_ABOVE_LOWEST = 0.015, 0.15
#: Of the contrast, over half the detector. Margins that rise inwards faster are an object. Net.
STEEPEST_AIR = 0.12
#: A line integral. A margin above both this and the contrast is an object. Real air reaches 0.4.
DARKEST_AIR = 0.5
#: Of the contrast. A higher margin may be the inside of a wide object, so it must prove level.
DOUBTFUL_AIR = 0.5
#: Of the mean shadow, over half the detector: the most that such a margin may rise. The inside of
#: a round object rises by 2.
PROVEN_LEVEL = 0.7
#: Of the contrast. Less air leaves no mark on the image. Net.
FAINTEST_AIR = 0.003
#: Of the contrast: how far below zero the mean line integral may lie, once air is subtracted.
LOWEST_MEAN = 0.25
#: Of the contrast: the least at an end of the detector that counts as an object there, and the
#: least that biases the image. Net.
FAINTEST_OVERHANG, HARMLESS_OVERHANG = 0.03, 0.1

# Bad samples and stripes.
#: Standard deviations of the noise, from which a sample may be a zinger. Chance gives 1 in 1e12.
ZINGER = 7
#: Of the contrast: the least that a bright zinger stands out and the most that is ever asked of
#: one, as no pore is deeper; and the least for a dark one. Net.
BRIGHT_ZINGER, DARK_ZINGER = (0.06, 0.15), 0.15
#: A blank view or an erratic bin departs this many times more than its neighbours do. Those, and a
#: dead bin, also depart by this share of the contrast. Net.
APART, FAINTEST_FAULT = 10, 0.05
#: Of the usual range within a view, below which one is blank. Net.
BLANK_VIEW = 0.2
#: How many times a dead bin's step must exceed the steps next to it. Net.
DEAD_BIN_SHARPNESS = 4
#: The share of a slice's samples that may be bad. Net.
MOST_BAD_SAMPLES = 0.1
#: Of the contrast: the faintest lone stripe, and the faintest stripes in every bin. Net.
FAINTEST_STRIPE, FAINTEST_STRIPES = 0.01, 0.001
#: A lone stripe also exceeds this many typical ones, and this multiple of the scatter of its bend
#: from one run of views to the next. Net.
LONE, STEADY_STRIPE = 4, 1
#: Standard errors of a bin's mean, below which noise may have drawn a stripe.
STRIPE_BY_NOISE = 5
#: A lone stripe bends the mean view this many times more than the place across the axis does. Net.
ONE_SIDED = 2
#: Of the bends around a lone stripe: the most that taking it away may leave, if it is one-sided; if
#: it is not; and if the stripe next to it is taken away too. Net.
ROUGH_GROUND, SMOOTH_GROUND, LEVEL_GROUND = 0.75, 0.35, 0.1
#: Of the contrast. Stripes in every bin that exceed both this and the noise leave rings. Real.
STRONG_STRIPES = 0.015

# Beam hardening.
#: Both are b times the contrast: the most that is tried, and the largest standard error at which
#: the views' totals are believed. Net.
MOST_HARDENING, HARDENING_ERROR = 1.5, 0.07
#: Of a slice's contrast: how far metal stands out in a view. Of the views' totals: how much they
#: fall where pieces of it lie in line. Net.
METAL_PEAK, METAL_LOSS = 0.35, 0.01
#: Standard errors, from which that fall is believed. Net.
METAL_EVIDENCE = 4
#: Of the detector: the widest piece. Of the views: the densest, which see pieces in line. Net.
WIDEST_METAL, METAL_IN_LINE = 1 / 6, 0.1

# Geometry.
#: Bins by which the axis may be off. Net.
HARMLESS_SHIFT = 0.6
#: Bins by which a tilt may move the detector's farthest pixel, and the standard errors by which
#: one must differ from none. Both were set on seeds below 1000 of `scripts.benchmarks.axis`.
HARMLESS_TILT, TILT_BY_CHANCE = 0.3, 4
#: Of a row's misfit. A tilt that leaves more, once it is undone, was not the detector's.
SPOILT_BY_TILT = 1.5
#: Degrees. A steeper fit has matched the wrong things.
STEEPEST_TILT = 15
#: Rows by which a cone's central row may misplace the object's rim, and the standard errors by
#: which the views must put it elsewhere. The same seeds.
HARMLESS_RISE, RISE_BY_CHANCE = 0.5, 4
#: Of the flicker that air fitted to each view leaves. Steady air that leaves less is used. Real.
STEADIER_AIR = 0.7
#: The misfit of opposite rays, from which they tell nothing. Unrelated ones have 1.
UNMATCHED = 0.6
#: The misfit below which they confirm the geometry. Real.
WELL_MATCHED = 0.1
#: Of the misfit under the likeliest beam: the most that another may have, if it is to be chosen.
CLEARLY_BETTER = 0.85
#: In bins, and as a share of the detector. An axis that is less certain than both is unknown. Net.
UNKNOWN_AXIS, UNKNOWN_AXIS_SHARE = 2, 0.02
#: Degrees by which the arc may be off. Net.
HARMLESS_TURN = 2.5
#: Bins over which opposite views must overlap for the axis to be found. Net.
LEAST_OVERLAP = 4
#: Degrees, below which the image is largely guessed; views, below which nothing can be checked.
NARROW_ARC, FEWEST_VIEWS = 110, 8
#: The views of a sound scan disagree by less than this multiple of their noise (net), together
#: with this share of their contrast (real).
NOISE_BY_CHANCE, GRAVE_DISAGREEMENT = 1.5, 0.012
#: Of their noise. The guesses at dead bins explain a smaller disagreement, of any pattern. Net.
LEAST_DISAGREEMENT = 0.4
#: Of the contrast: the least noise to assume, so that rounding in exact data names no cause.
LEAST_NOISE = 0.001
#: Of the bends from view to view: the error of a view that is interpolated between two. Net.
INTERPOLATION_ERROR = 2
#: What it takes to name a departure from the geometry. Net. A slow drift passes for another arc,
#: and a stage's wobble for a step, so those need more. Real.
OTHER_FAN, STEP = Proof(20, 0.04), Proof(30, 0.15)
OTHER_ARC, OTHER_THAN_LISTED_ARC = Proof(30, 0.0), Proof(60, 0.3)
#: Squared standard errors, from which one view has jumped from the last. Real.
EVIDENCE_OF_JUMP = 45
#: Of the disagreement: the most that a far-off arc may leave, if it is to be advised. Net.
DECISIVE = 0.6
#: Of a grave disagreement: the least at which such an arc is sought. Net.
SEARCHED_DISAGREEMENT = 0.8
#: How many times more the views must disagree on three quarters of that arc. Net.
SHARP_ARC = 1.2
#: Of a grave disagreement: the share that a departure must explain to be named as its cause. Net.
TELLING_SHARE = 0.6
#: How many times farther a view may be from the next than from the one most like it. Net.
DISORDER, DISORDER_IF_GRAVE = 2.3, 1.6
#: Of the usual distance between any two views: how far one in order may be from the next, and how
#: much farther for each radian between them. Set on exact views of the Shepp–Logan phantom.
ORDERLY_STEP, ORDERLY_RATE = 0.25, 3
#: Of a stated fan's angle. If the views show less, a parallel beam is advised. By judgement.
NEARLY_PARALLEL = 1 / 3
#: Of the contrast. A larger error of the model is a wrong geometry, which smoothing would hide.
LARGEST_MODEL_ERROR = 0.02
#: Times the model's error, under the prior across slices. Neighbouring rows share that error, so
#: it does not average out as their noise does. Net.
SHARED_MODEL_ERROR = 1.7
#: Times a cone's estimated error, for the weight of the prior. A short scan sees some voxels less
#: well than the weight assumes, and too weak a prior costs far more than too strong a one. Set on
#: seeds 9100 to 9105 of `scripts.benchmarks.cone`.
SHORT_CONE_CAUTION = 1.25
