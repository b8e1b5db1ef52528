"""Raw CT with the flaws of real scans: how often the result is right, warned of or refused.

The objects are random ellipses, bare, porous or in a shell or a tube, which may fill or overflow
the detector. Their exact line integrals are counted with 10³ to 10⁶ photons, on 38 to 112 bins and
up to 40 rows, of which some are faint or empty. The beam is parallel or a fan, over a half, short
or full turn. Sound scans may have blur, fringes, slight hardening and faint stripes.

One row is reconstructed, with no key but its axes and its fan. A true `truncated` is no false
alarm. `inconsistent_views` names a wrong arc, a wrong fan and motion, which its advice lists.
"""
