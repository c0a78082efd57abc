"""TEMPORARY ALIAS: this whole file goes once nothing imports it."""

from seedscv._volume.optimisation import ScheduleVariant


def Manner(is_centred: bool, is_rimless: bool) -> ScheduleVariant:
    """Alias of `ScheduleVariant`."""
    return ScheduleVariant(centred_grid=is_centred, defer_mask_border=is_rimless)
