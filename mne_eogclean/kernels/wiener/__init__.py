"""The steps of the multi-band Wiener filter.

In each octave band the data are ``patterns @ sources + brain``. The brain's covariance
is steady, while each source has a variance that changes from moment to moment.
"""
