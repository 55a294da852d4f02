import os

import pytest

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def clean():
    """Ten simulated minutes of sinus rhythm."""
    import jaxppg

    return jaxppg.simulate(600, 64, bpm=68, seed=1)


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """A manifest of 4 subjects with 2 nights of 12 minutes, and its store. Tests must change neither."""
    import jaxppg
    from jaxppg.cohort.simulated import write_cohort

    folder = tmp_path_factory.mktemp("cohort")
    manifest = write_cohort(folder / "in", subjects=4, nights=2, hours=0.2, fs=32, seed=0)
    return manifest, jaxppg.run(manifest, folder / "out.zarr", workers=1, progress=False)
