"""PyTensor without its C compiler, for tests whose graphs run too briefly to repay compiling."""

from hetmix.models.versions import load_pymc


def uncompiled():
    load_pymc()
    import pytensor

    return pytensor.config.change_flags(cxx="", mode="FAST_COMPILE")
